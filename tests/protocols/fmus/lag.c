/* For FMI 2: y' = rate * (u - y) from y = 0, by one Euler step for each communication step, or for exchange.
   It warns at every step if built with -DWARNS, crashes if u < -100, and for exchange ends itself once y > 5. */
#include <stdlib.h>
#include "fmi2Functions.h"

enum { U, RATE, Y, STEPS };
typedef struct { double v[4]; const fmi2CallbackFunctions *calls; } Lag;
#define V ((Lag *)c)->v

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String place,
                              const fmi2CallbackFunctions *calls, fmi2Boolean visible, fmi2Boolean logs) {
    Lag *lag = calloc(1, sizeof(Lag));
    lag->calls = calls;
    return lag;
}
void fmi2FreeInstance(fmi2Component c) { free(c); }

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference at[], size_t n, fmi2Real values[]) {
    while (n--) values[n] = V[at[n]];
    return fmi2OK;
}
fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference at[], size_t n, const fmi2Real values[]) {
    while (n--) V[at[n]] = values[n];
    return fmi2OK;
}
fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real step, fmi2Boolean final) {
    if (V[U] < -100) abort();
#ifdef WARNS
    ((Lag *)c)->calls->logger(NULL, "lag", fmi2Warning, "warning", "the step at %g is coarse", time);
#endif
    V[Y] += step * V[RATE] * (V[U] - V[Y]);
    V[STEPS]++;
    return fmi2OK;
}
fmi2Status fmi2GetContinuousStates(fmi2Component c, fmi2Real x[], size_t n) { *x = V[Y]; return fmi2OK; }
fmi2Status fmi2SetContinuousStates(fmi2Component c, const fmi2Real x[], size_t n) { V[Y] = *x; return fmi2OK; }
fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component c, fmi2Real x[], size_t n) { *x = 1; return fmi2OK; }
fmi2Status fmi2GetDerivatives(fmi2Component c, fmi2Real dx[], size_t n) {
    *dx = V[RATE] * (V[U] - V[Y]);
    return fmi2OK;
}
fmi2Status fmi2CompletedIntegratorStep(fmi2Component c, fmi2Boolean final, fmi2Boolean *event, fmi2Boolean *ends) {
    *event = fmi2False;
    *ends = V[Y] > 5;
    return fmi2OK;
}
