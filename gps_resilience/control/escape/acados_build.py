"""Finds acados, and generates the escape solver into a cache that is keyed by the problem."""

import contextlib
import ctypes
import fcntl
import hashlib
import importlib
import importlib.util
import inspect
import io
import os
import re
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from gps_resilience.control.escape import program
from gps_resilience.errors import UserError
from gps_resilience.storage.user_files import cache_folder

LOWEST = np.array([-2.0, -200.0, -2.0])  # never reached; acados wants both sides, and far ones slow it down
SPEED_PENALTY, KEEP_OUT_PENALTY = 1000.0, 1500.0  # above any multiplier, so the soft limits hold whenever they can


CALLS = Path(__file__).with_name("solver_calls.c")


@cache
def find_acados() -> tuple[str, Path]:
    """The name of the template module, and the library folder. The user's own acados wins over the wheel."""
    if spec := importlib.util.find_spec("acados_template"):
        name, guess = "acados_template", Path(spec.origin or ".").parents[3]
    elif (spec := importlib.util.find_spec("acados")) and spec.origin:
        name, guess = "acados.acados_template", Path(spec.origin).parent / "install"
        os.environ["ACADOS_SOURCE_DIR"] = str(guess)
        os.environ["ACADOS_PYTHON_INTERFACE_PATH"] = str(guess.parent / "acados_template")
    else:
        raise UserError('acados is not installed: pip install ".[acados]", or follow docs.acados.org/installation')
    root = Path(os.environ.setdefault("ACADOS_SOURCE_DIR", str(guess)))
    renderer = os.environ.setdefault("TERA_PATH", str(root / "bin" / "t_renderer"))
    if not os.access(renderer, os.X_OK):  # acados would stop and ask whether to download it
        raise UserError(f"acados' t_renderer is missing at {renderer}; install it there or set TERA_PATH")
    try:
        # Loaded by path, so that LD_LIBRARY_PATH need not be set.
        for pattern in ("libblasfeo.so", "libhpipm.so", "libqpOASES_e.so", "libdaqp.so", "libqdldl.so", "libosqp.so"):
            for library in (root / "lib").glob(pattern):
                ctypes.CDLL(str(library), ctypes.RTLD_GLOBAL)
        ctypes.CDLL(str(root / "lib" / "libacados.so"), ctypes.RTLD_GLOBAL)
    except OSError as error:
        raise UserError(f"acados' libraries do not load ({error}); check ACADOS_SOURCE_DIR") from None
    return name, root / "lib"


def _import_template(name: str) -> ModuleType:
    """It brings CasADi and SciPy, so it is imported only for a build."""
    renderer = os.environ["TERA_PATH"]
    try:
        template, utilities = importlib.import_module(name), importlib.import_module(f"{name}.utils")
    except ImportError as error:
        raise UserError(f"acados does not import ({error}); reinstall it") from None
    # From 0.6, it would download another without asking.
    wanted = getattr(utilities, "TERA_DEFAULT_VERSION", "")
    if hasattr(utilities, "is_tera_version_sufficient") and not utilities.is_tera_version_sufficient(renderer, wanted):
        raise UserError(f"this acados needs t_renderer {wanted} or later, and {renderer} is older; replace it")
    return template


def load_solver(stages: int) -> ctypes.CDLL:
    """The library with the functions of solver_calls.c. Call this before flight: it may have to be built."""
    template_name, libraries = find_acados()
    sources = b"".join(Path(path).read_bytes() for path in (program.__file__, __file__, CALLS))
    identity = f"{stages} {template_name} {libraries} {(libraries / 'libacados.so').stat().st_mtime}"
    # The name is the library's too, and a process never loads two libraries of one name.
    name = "escape_" + hashlib.sha256(sources + identity.encode()).hexdigest()[:12]
    folder = cache_folder() / name
    try:
        if not (folder / "ready").exists():
            with contextlib.redirect_stdout(io.StringIO()):  # acados prints, and stdout may be carrying JSON
                template = _import_template(template_name)
                _build(template, _problem(template, name, stages, folder, libraries), folder)
        return ctypes.CDLL(str(folder / f"libacados_ocp_solver_{name}.so"))
    except OSError as error:
        raise UserError(f"cannot use the solver cache {folder} ({error}); delete it, or set XDG_CACHE_HOME") from None
    except (TypeError, AttributeError, RuntimeError) as error:  # acados changes its interface from release to release
        advice = 'use release 0.5.5 or 0.6, or remove it and pip install ".[acados]"'
        cause = str(error).strip().partition("\n")[0] or type(error).__name__
        raise UserError(f"this acados is not supported ({cause}); {advice}") from None


def _build(template: ModuleType, problem: Any, folder: Path) -> None:
    for tool in (os.environ.get("CC", "cc").split()[0], "make"):
        if not shutil.which(tool):
            raise UserError(f"{tool} is needed once, to build the escape solver; install a C compiler and make")
    with folder.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # two nodes may start at once
        if (folder / "ready").exists():
            return
        print("building the escape solver (once)", file=sys.stderr, flush=True)
        folder.mkdir(exist_ok=True)
        generate = template.AcadosOcpSolver.generate
        # From 0.6, the problem itself names its description file.
        takes_file = "json_file" in inspect.signature(generate).parameters
        generate(problem, **({"json_file": str(folder / "problem.json")} if takes_file else {}))
        _append_calls(folder / f"acados_solver_{folder.name}.c", folder.name)
        made = subprocess.run(["make", "ocp_shared_lib"], cwd=folder, stdin=subprocess.DEVNULL, capture_output=True)
        if made.returncode:
            (folder / "build.log").write_bytes(made.stdout + made.stderr)
            raise UserError(f"the escape solver did not compile; see {folder / 'build.log'}")
        (folder / "ready").touch()


def _append_calls(source: Path, name: str) -> None:
    """The generated code shows which arguments this release's functions take."""
    text = source.read_text()
    bound = re.search(r'ocp_nlp_constraints_model_set\(([\w, ]+), 0, "lbx"', text)
    guess = re.search(r'ocp_nlp_out_set\(([\w, ]+), i, "x"', text)
    reset = re.search(rf"int {name}_acados_reset\(([^)]*)\)", text)
    if not (bound and guess and reset):
        raise RuntimeError("its generated solver lacks a function that we call")
    macros = {
        "CAPSULE": f"{name}_solver_capsule",
        "SOLVER(function)": f"{name}_acados_##function",
        "BOUND_HANDLES": bound[1],
        "GUESS_HANDLES": guess[1],
        "RESET_FLAGS": ", ".join(["1", *["0"] * (reset[1].count(",") - 1)]),  # only the QP solver's memory
    }
    source.write_text(
        "\n".join([text, *(f"#define {key} {value}" for key, value in macros.items()), CALLS.read_text()])
    )


def _problem(template: ModuleType, name: str, stages: int, folder: Path, libraries: Path) -> Any:
    casadi = importlib.import_module("casadi")
    stage, problem = program.Stage(casadi), template.AcadosOcp()
    model, cost, limits, options = problem.model, problem.cost, problem.constraints, problem.solver_options
    model.name, model.x, model.u, model.p = name, stage.state, stage.input, stage.parameters
    model.disc_dyn_expr = stage.next_state
    problem.parameter_values = np.ones(len(program.FIELDS))

    cost.cost_type = cost.cost_type_e = "NONLINEAR_LS"
    model.cost_y_expr = casadi.vertcat(stage.state_residuals, stage.input_residuals)
    model.cost_y_expr_e = stage.state_residuals
    cost.W, cost.yref, cost.W_e, cost.yref_e = np.eye(9), np.zeros(9), np.eye(7), np.zeros(7)

    # The limits on the state are soft, so that a start inside the zone or above the speed limit still solves.
    model.con_h_expr, model.con_h_expr_e = casadi.vertcat(stage.state_limits, stage.input_limit), stage.state_limits
    limits.lh, limits.uh = LOWEST, np.zeros(3)
    limits.lh_e, limits.uh_e = LOWEST[:2], np.zeros(2)
    limits.idxsh = limits.idxsh_e = np.arange(2)
    penalties = np.array([SPEED_PENALTY, KEEP_OUT_PENALTY])
    cost.zl = cost.zu = cost.zl_e = cost.zu_e = penalties
    cost.Zl = cost.Zu = cost.Zl_e = cost.Zu_e = np.ones(2)
    if hasattr(model, "con_h_expr_0"):  # from 0.3.0, the first stage has constraints of its own
        model.con_h_expr_0, limits.lh_0, limits.uh_0 = stage.input_limit, LOWEST[2:], np.zeros(1)
    # Linearised at zero, the norm limit says nothing; this box keeps that first step in bounds.
    limits.idxbu, limits.lbu, limits.ubu = np.arange(2), np.full(2, -1.01), np.full(2, 1.01)
    limits.x0 = np.zeros(4)

    if hasattr(options, "N_horizon"):
        options.N_horizon = stages
    else:
        problem.dims.N = stages
    options.tf = float(stages)  # acados scales each stage's cost by its time step; ours carry their own weights
    options.integrator_type = "DISCRETE"
    options.nlp_solver_type = "SQP_RTI"  # one iteration a call gives a bounded time
    options.qp_solver = "PARTIAL_CONDENSING_HPIPM"
    options.qp_solver_cond_N = (stages + 1) // 2  # measured fastest
    options.qp_solver_iter_max = 30
    options.hpipm_mode = "SPEED"
    options.qp_tol = 1e-3  # far below what a setpoint can resolve
    # Gauss-Newton alone diverges on the norm limits, so their curvature is exact.
    options.hessian_approx, options.exact_hess_cost, options.exact_hess_dyn = "EXACT", 0, 0
    options.regularize_method = "MIRROR"  # the keep-out constraint is concave
    options.ext_fun_compile_flags = "-O2"

    if hasattr(problem, "code_gen_options"):
        problem.name = name  # 0.6 would add a hash of its own
        problem.code_gen_options.code_export_directory = str(folder)
        problem.code_gen_options.json_file = str(folder / "problem.json")
    else:
        problem.code_export_directory = str(folder)
        problem.acados_lib_path, problem.acados_include_path = str(libraries), str(libraries.parent / "include")
    return problem
