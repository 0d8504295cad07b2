/* Drives the tracker from standard input, a command to a line:
 *
 *     reset T            start afresh at time T
 *     step T X1 X2 ...   prints the status, the flag and the input
 *     jump T NUMBER      prints the status
 *     next               prints the number and the time of the next commanded jump, or -1
 *
 * Build it with:  cc -O2 ${name}.c ${name}_main.c -lm
 */
#include <stdio.h>
#include <string.h>

#include "${name}.h"

static ${name}_t controller;

int main(void) {
    char command[8];
    double t = 0, x[${NAME}_MAX_NX] = {0}, u[${NAME}_MAX_NU] = {0};
    int i, jump, status;
    ${name}_reset(&controller, ${start});
    while (scanf("%7s", command) == 1) {
        if (strcmp(command, "next") == 0) {
            jump = ${name}_next_command(&controller, &t);
            if (jump == ${NAME}_NO_COMMAND) printf("%d\n", jump);
            else printf("%d %.17g\n", jump, t);
        } else if (scanf("%lf", &t) != 1) {
            break;
        } else if (strcmp(command, "reset") == 0) {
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
