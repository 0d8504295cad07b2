/* Drives the tracker from standard input, a command to a line:
 *
 *     reset T            start afresh at time T
 *     step T X1 X2 ...   prints the status, the flag and the input
 *     jump T NUMBER      prints the status
 *
 * Build it with:  cc -O2 ${name}.c ${name}_main.c -lm
 */
#include <stdio.h>
#include <string.h>

#include "${name}.h"

static ${name}_t controller;

int main(void) {
    char command[8];
    double t, x[${NAME}_MAX_NX] = {0}, u[${NAME}_MAX_NU] = {0};
    int i, jump, status;
    ${name}_reset(&controller, ${start});
    while (scanf("%7s %lf", command, &t) == 2) {
        if (strcmp(command, "reset") == 0) {
            printf("%d\n", ${name}_reset(&controller, t));
        } else if (strcmp(command, "jump") == 0 && scanf("%d", &jump) == 1) {
            printf("%d\n", ${name}_on_jump(&controller, t, jump));
        } else if (strcmp(command, "step") == 0) {
            for (i = 0; i < ${name}_nx[controller.mode]; i++)
                if (scanf("%lf", &x[i]) != 1) return 1;
            status = ${name}_step(&controller, t, x, u);
            printf("%d %d", status, controller.flag);
            for (i = 0; i < ${name}_nu[controller.mode]; i++) printf(" %.17g", u[i]);
            printf("\n");
        } else {
            return 1;
        }
        fflush(stdout);
    }
    return !feof(stdin);
}
