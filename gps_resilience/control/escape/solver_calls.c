/* What mpc.py calls. It is appended to the solver that acados generates, so that one step is one call from Python.
 *
 * acados_build.py defines CAPSULE, SOLVER(function), and the argument lists that differ between releases of acados:
 * BOUND_HANDLES, GUESS_HANDLES and RESET_FLAGS. Arrays have one row for each stage.
 */
#define HANDLES(capsule)                                    \
    ocp_nlp_config *nlp_config = (capsule)->nlp_config;     \
    ocp_nlp_dims *nlp_dims = (capsule)->nlp_dims;           \
    ocp_nlp_in *nlp_in = (capsule)->nlp_in;                 \
    ocp_nlp_out *nlp_out = (capsule)->nlp_out;              \
    const int stages = nlp_dims->N;

enum { STATES = 4, INPUTS = 2 };

CAPSULE *escape_create(void)
{
    CAPSULE *capsule = SOLVER(create_capsule)();
    return SOLVER(create)(capsule) ? NULL : capsule;
}

void escape_free(CAPSULE *capsule)
{
    SOLVER(free)(capsule);
    SOLVER(free_capsule)(capsule);
}

void escape_guess(CAPSULE *capsule, double *states, double *inputs)
{
    HANDLES(capsule)
    SOLVER(reset)(capsule, RESET_FLAGS);
    for (int stage = 0; stage <= stages; stage++) {
        ocp_nlp_out_set(GUESS_HANDLES, stage, "x", states + STATES * stage);
        if (stage < stages)
            ocp_nlp_out_set(GUESS_HANDLES, stage, "u", inputs + INPUTS * stage);
    }
}

/* One real-time iteration. The last two parameters of each stage are set here, to the last iterate's velocity. */
int escape_solve(CAPSULE *capsule, double *parameters, int width, double *start, double *states, double *inputs)
{
    HANDLES(capsule)
    for (int stage = 0; stage <= stages; stage++) {
        double *row = parameters + width * stage;
        row[width - 2] = states[STATES * stage + 2];
        row[width - 1] = states[STATES * stage + 3];
        SOLVER(update_params)(capsule, stage, row, width);
    }
    ocp_nlp_constraints_model_set(BOUND_HANDLES, 0, "lbx", start);
    ocp_nlp_constraints_model_set(BOUND_HANDLES, 0, "ubx", start);
    const int status = SOLVER(solve)(capsule);
    for (int stage = 0; stage <= stages; stage++) {
        ocp_nlp_out_get(nlp_config, nlp_dims, nlp_out, stage, "x", states + STATES * stage);
        if (stage < stages)
            ocp_nlp_out_get(nlp_config, nlp_dims, nlp_out, stage, "u", inputs + INPUTS * stage);
    }
    return status;
}
