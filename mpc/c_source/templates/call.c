/* A function that CasADi has generated, from one array to another. */
static void call(Generated function, const double *given, double *result) {
    const double *arguments[MOST_ARGUMENTS] = {0};
    double *results[MOST_RESULTS] = {0}, work[MOST_WORK];
    casadi_int integers[MOST_INTEGERS];
    arguments[0] = given, results[0] = result;
    function(arguments, results, integers, work, 0);
}
