/* An FMI 2 FMU for model exchange: 10 dT/dt = power + sun - T.
   The sun adds 5 from 5000 s on, which is a time event. A fuse cuts the power for good at T = 80, a state event. */
#include <stdlib.h>
#include "fmi2Functions.h"

enum { POWER, TEMPERATURE, RATE };
static double value[3], now, sun;
static int blown;
static const fmi2CallbackFunctions *host;

fmi2Status fmi2Reset(fmi2Component c) { value[TEMPERATURE] = now = sun = blown = 0; return fmi2OK; }
fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *callbacks, fmi2Boolean visible, fmi2Boolean logging) {
    host = callbacks;
    return value;
}
fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference places[], size_t n, fmi2Real out[]) {
    while (n--) out[n] = value[places[n]];
    return fmi2OK;
}
fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference places[], size_t n, const fmi2Real in[]) {
    while (n--) value[places[n]] = in[n];
    return fmi2OK;
}
fmi2Status fmi2GetDerivatives(fmi2Component c, fmi2Real out[], size_t n) {
    out[0] = ((blown ? 0 : value[POWER]) + sun - value[TEMPERATURE]) / 10;
    if (value[POWER] < 99.9 || now < 1) return fmi2OK;
    host->logger(0, "heater", fmi2Error, "error", "A power of %g is off the table", value[POWER]);
    return fmi2Error;
}
fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *info) {
    blown |= value[TEMPERATURE] >= 80;
    sun = now >= 5000 ? 5 : 0;
    *info = (fmi2EventInfo){.nextEventTimeDefined = !sun, .nextEventTime = 5000};
    return fmi2OK;
}
fmi2Status fmi2SetTime(fmi2Component c, fmi2Real time) { now = time; return fmi2OK; }
fmi2Status fmi2GetContinuousStates(fmi2Component c, fmi2Real x[], size_t n) { *x = value[TEMPERATURE]; return fmi2OK; }
fmi2Status fmi2SetContinuousStates(fmi2Component c, const fmi2Real x[], size_t n) { value[TEMPERATURE] = *x; return fmi2OK; }
fmi2Status fmi2GetEventIndicators(fmi2Component c, fmi2Real z[], size_t n) { *z = value[TEMPERATURE] - 80; return fmi2OK; }
fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component c, fmi2Real x[], size_t n) { *x = 1; return fmi2OK; }
