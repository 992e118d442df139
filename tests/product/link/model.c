/* One model with the functions of both FMI versions. It returns an error for any call that the
 * standard's state machine does not allow at that point.
 *
 * It solves dx/dt = a x + b u exactly, for an input u that holds during a step. At the time `at`,
 * it does what `trouble` says. Each reference from 100 on is a place that gives back what it got. */
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { X, U, A, B, AT, TROUBLE, LENGTH, RESOURCE, REALS, PLACES = 100 };
enum { NONE, CRASHES, HANGS, FAILS, ENDS, JUMPS };
enum { INSTANTIATED = 1, CONFIGURING = 2, INITIALIZING = 4, STEPPING = 8, ENDED = 16, TERMINATED = 32 };
enum { OK, DISCARD = 2, ERROR };

typedef struct {
    double real[REALS], time;
    int mode;
    bool has_experiment, may_return_early, has_jumped;
    char places[20][128];
    size_t sizes[20];
    void (*log2)(void *, const char *, int, const char *, const char *, ...);
    void (*log3)(void *, int, const char *, const char *);
} Model;

static int fail(Model *m, const char *why) {
    if (m->log2) m->log2(NULL, "model", ERROR, "error", why);
    if (m->log3) m->log3(NULL, ERROR, "error", why);
    return ERROR;
}

#define ALLOWED(modes) if (!(m->mode & (modes))) return fail(m, __func__)
#define READABLE ALLOWED(INITIALIZING | STEPPING | ENDED | TERMINATED)

static Model *create(const char *folder, const char *file) {
    Model *m = calloc(1, sizeof(Model));
    char path[4096];
    snprintf(path, sizeof path, "%s%s", folder, file);
    FILE *resource = fopen(path, "r");
    if (!resource || fscanf(resource, "%lf", &m->real[RESOURCE]) != 1) return NULL;
    fclose(resource);
    m->mode = INSTANTIATED, m->real[B] = 1, m->real[LENGTH] = 2;
    puts("this is no part of the results");
    return m;
}

static int change(Model *m, int from, int to) {
    ALLOWED(from);
    m->mode = to;
    return OK;
}

static int set(Model *m, uint32_t reference, double value) {
    ALLOWED(reference == LENGTH ? CONFIGURING : reference == U ? INSTANTIATED | STEPPING : INSTANTIATED);
    m->real[reference] = value;
    return OK;
}

static int step(Model *m, double from, double length, bool *is_early) {
    ALLOWED(STEPPING);
    if (fabs(from - m->time) > 1e-12 || length <= 0) return fail(m, "a wrong step");
    double *r = m->real, to = from + length;
    int trouble = r[AT] <= to && !m->has_jumped ? (int)r[TROUBLE] : NONE;
    if (trouble == CRASHES) abort();
    while (trouble == HANGS) pause();
    if (trouble == FAILS) return fail(m, "the tank has burst");
    *is_early = trouble == JUMPS && m->may_return_early;
    if (trouble == ENDS || *is_early) to = r[AT];
    double h = to - from, growth = r[A] == 0 ? h : expm1(r[A] * h) / r[A];
    r[X] += (r[A] * r[X] + r[B] * r[U]) * growth;
    if (trouble == JUMPS) r[X] = 1, m->has_jumped = true;
    if (trouble == ENDS) m->mode = ENDED;
    m->time = to;
    return OK;
}

static int save(Model *m, void **state) {
    *state = memcpy(realloc(*state, sizeof(Model)), m, sizeof(Model));
    return OK;
}

#define COMMON(V, STATE) \
    int fmi##V##ExitInitializationMode(Model *m) { return change(m, INITIALIZING, STEPPING); } \
    int fmi##V##Terminate(Model *m) { return change(m, STEPPING | ENDED, TERMINATED); } \
    void fmi##V##FreeInstance(Model *m) { if (m->mode != TERMINATED) abort(); free(m); } \
    int fmi##V##Get##STATE(Model *m, void **state) { return save(m, state); } \
    int fmi##V##Set##STATE(Model *m, Model *state) { *m = *state; return OK; } \
    int fmi##V##Free##STATE(Model *m, void **state) { free(*state); *state = NULL; return OK; }
COMMON(2, FMUstate)
COMMON(3, FMUState)

/* An input and its output have neighbouring references. */
#define PLACE m->places[(*vr - PLACES) / 2]
#define NUMBERS(V, NAME, T, COUNT, ...) \
    int fmi##V##Get##NAME(Model *m, const uint32_t *vr, size_t n, T *values, ##__VA_ARGS__) { \
        READABLE; \
        if (*vr < PLACES) *values = m->real[*vr]; else memcpy(values, PLACE, COUNT * sizeof(T)); \
        return OK; \
    } \
    int fmi##V##Set##NAME(Model *m, const uint32_t *vr, size_t n, const T *values, ##__VA_ARGS__) { \
        if (*vr < PLACES) return set(m, *vr, *values); \
        memcpy(PLACE, values, COUNT * sizeof(T)); \
        return OK; \
    }
#define STRINGS(V, ...) \
    int fmi##V##GetString(Model *m, const uint32_t *vr, size_t n, const char **values, ##__VA_ARGS__) { \
        *values = PLACE; \
        return OK; \
    } \
    int fmi##V##SetString(Model *m, const uint32_t *vr, size_t n, const char **values, ##__VA_ARGS__) { \
        strcpy(PLACE, *values); \
        return OK; \
    }
#define NUMBERS2(NAME, T) NUMBERS(2, NAME, T, n)
#define NUMBERS3(NAME, T) NUMBERS(3, NAME, T, count, size_t count)
NUMBERS2(Real, double) NUMBERS2(Integer, int) NUMBERS2(Boolean, int) STRINGS(2)
NUMBERS3(Float32, float) NUMBERS3(Float64, double) NUMBERS3(Boolean, bool) STRINGS(3, size_t count)
NUMBERS3(Int8, int8_t) NUMBERS3(Int16, int16_t) NUMBERS3(Int32, int32_t) NUMBERS3(Int64, int64_t)
NUMBERS3(UInt8, uint8_t) NUMBERS3(UInt16, uint16_t) NUMBERS3(UInt32, uint32_t) NUMBERS3(UInt64, uint64_t)

int fmi3GetBinary(Model *m, const uint32_t *vr, size_t n, size_t *sizes, const char **values, size_t count) {
    *sizes = m->sizes[(*vr - PLACES) / 2], *values = PLACE;
    return OK;
}

int fmi3SetBinary(Model *m, const uint32_t *vr, size_t n, const size_t *sizes, const char **values, size_t count) {
    memcpy(PLACE, *values, m->sizes[(*vr - PLACES) / 2] = *sizes);
    return OK;
}

Model *fmi2Instantiate(const char *name, int type, const char *guid, const char *uri, void **callbacks,
                       int visible, int logging) {
    if (type != 1 || strcmp(guid, "{test}") || strncmp(uri, "file://", 7)) return NULL;
    Model *m = create(uri + 7, "/number.txt");
    if (m) m->log2 = callbacks[0];
    return m;
}

int fmi2SetupExperiment(Model *m, int has_tolerance, double tolerance, double start, int has_stop, double stop) {
    m->has_experiment = start == 0 && has_stop && stop > 0;
    return change(m, INSTANTIATED, INSTANTIATED);
}

int fmi2EnterInitializationMode(Model *m) { return change(m, m->has_experiment ? INSTANTIATED : 0, INITIALIZING); }

int fmi2DoStep(Model *m, double from, double length, int no_earlier_state) {
    bool is_early;
    int status = step(m, from, length, &is_early);
    return m->mode == ENDED ? DISCARD : status;
}

int fmi2GetBooleanStatus(Model *m, int kind, int *value) { *value = kind == 3 && m->mode == ENDED; return OK; }
int fmi2GetRealStatus(Model *m, int kind, double *value) { *value = kind == 2 ? m->time : -1; return OK; }

Model *fmi3InstantiateCoSimulation(const char *name, const char *token, const char *resources, bool visible,
                                   bool logging, bool event_mode, bool may_return_early, const uint32_t *wanted,
                                   size_t count, void *environment, void *log, void *update) {
    Model *m = strcmp(token, "{test}") || event_mode ? NULL : create(resources, "number.txt");
    if (m) m->log3 = log, m->may_return_early = may_return_early;
    return m;
}

int fmi3EnterConfigurationMode(Model *m) { return change(m, INSTANTIATED, CONFIGURING); }
int fmi3ExitConfigurationMode(Model *m) { return change(m, CONFIGURING, INSTANTIATED); }

int fmi3EnterInitializationMode(Model *m, bool has_tolerance, double tolerance, double start, bool has_stop, double stop) {
    return change(m, start == 0 && has_stop && stop > 0 ? INSTANTIATED : 0, INITIALIZING);
}

int fmi3DoStep(Model *m, double from, double length, bool no_earlier_state, bool *has_event, bool *ends,
               bool *is_early, double *last) {
    int status = step(m, from, length, is_early);
    *has_event = false, *ends = m->mode == ENDED, *last = m->time;
    return status;
}

/* FMPy wants every function of the standard to be there. */
#define UNUSED_2(NAME) int fmi2##NAME(void) { return ERROR; }
#define UNUSED_3(NAME) int fmi3##NAME(void) { return ERROR; }
#define UNUSED(NAME) UNUSED_2(NAME) UNUSED_3(NAME)
const char *fmi2GetVersion(void) { return "2.0"; }
const char *fmi3GetVersion(void) { return "3.0"; }
const char *fmi2GetTypesPlatform(void) { return "default"; }
UNUSED(SetDebugLogging) UNUSED(Reset) UNUSED(GetDirectionalDerivative)
UNUSED_2(SerializedFMUstateSize) UNUSED_2(SerializeFMUstate) UNUSED_2(DeSerializeFMUstate) UNUSED_2(CancelStep)
UNUSED_2(SetRealInputDerivatives) UNUSED_2(GetRealOutputDerivatives) UNUSED_2(GetStatus)
UNUSED_2(GetIntegerStatus) UNUSED_2(GetStringStatus)
UNUSED_3(InstantiateModelExchange) UNUSED_3(InstantiateScheduledExecution) UNUSED_3(EnterEventMode)
UNUSED_3(GetClock) UNUSED_3(SetClock) UNUSED_3(GetNumberOfVariableDependencies) UNUSED_3(GetVariableDependencies)
UNUSED_3(SerializedFMUStateSize) UNUSED_3(SerializeFMUState) UNUSED_3(DeserializeFMUState)
UNUSED_3(GetAdjointDerivative) UNUSED_3(GetIntervalDecimal) UNUSED_3(GetIntervalFraction) UNUSED_3(GetShiftDecimal)
UNUSED_3(GetShiftFraction) UNUSED_3(SetIntervalDecimal) UNUSED_3(SetIntervalFraction) UNUSED_3(SetShiftDecimal)
UNUSED_3(SetShiftFraction) UNUSED_3(EvaluateDiscreteStates) UNUSED_3(UpdateDiscreteStates)
UNUSED_3(EnterContinuousTimeMode) UNUSED_3(CompletedIntegratorStep) UNUSED_3(SetTime) UNUSED_3(SetContinuousStates)
UNUSED_3(GetContinuousStateDerivatives) UNUSED_3(GetEventIndicators) UNUSED_3(GetContinuousStates)
UNUSED_3(GetNominalsOfContinuousStates) UNUSED_3(GetNumberOfEventIndicators) UNUSED_3(GetNumberOfContinuousStates)
UNUSED_3(EnterStepMode) UNUSED_3(GetOutputDerivatives) UNUSED_3(ActivateModelPartition)
