    struct ${name}_hold {
        double start, length, integrated, since, move_scale, x[${points}][${states}], target[${states}], values[${points}][${constraints}];
        double u[${inputs}], feedforward[${inputs}], y[${inputs}], previous[2][${inputs}];
        double generator[${generator}]; /* its own, if its cell is after the table's */
        long cell, stage;
        int mode, waits, twofold, other_from, knows_other[${inputs}];
    } holds[${holds}];
    double tolerances[${legs}][${constraints}], highest[${legs}][${constraints}];
    double room[${rows}], cut_tolerance[${rows}], longest[${groups}];
    double A[${holds} * ${order} * ${order}], B[${holds} * ${order} * ${inputs}];
    double C[${rows} * ${order}], D[${rows} * ${inputs}];
