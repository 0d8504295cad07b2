    /* The solver's workspace. */
    double floor[${rows}], ceiling[${rows}], excess[${rows}], low[${rows}], high[${rows}], give[${rows}];
    double entries[${entries}], y[${columns}], direction[${columns}];
    double multiplier[${active}], share[${active}], scratch[${active}], factor[${factor}];
    int chosen[${rows}], origin[${rows}], side[${rows}], start[${rows} + 1], order[${active}];
    int guesses, guess[${active}];
    double guess_time;
