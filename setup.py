"""The compiled parts. They are optional, so the package installs where there is no compiler."""

import os
import sysconfig
from pathlib import Path

from setuptools import Extension, find_packages, setup

# Nothing here names a processor: the code picks its instructions when it runs.
FLAGS = ["-O3", "-std=gnu11", "-ffp-contract=fast", "-fno-math-errno", "-fno-strict-aliasing"]
FLAGS += ["-Wall", "-Wextra"]
# One wheel serves every later Python too. A free-threaded build has no such interface.
STABLE = not sysconfig.get_config_var("Py_GIL_DISABLED")


def extension(module: str, *headers: str) -> Extension:
    folder = Path("src", *module.split(".")).parent
    return Extension(
        module,
        sorted(map(str, folder.glob("*.c"))),
        depends=[*sorted(map(str, folder.glob("*.h"))), *headers],
        extra_compile_args=FLAGS,
        define_macros=[("Py_LIMITED_API", "0x030B0000")] if STABLE else [],
        py_limited_api=STABLE,
        optional=not os.environ.get("MVCE_REQUIRE_COMPILED"),
    )


setup(
    packages=[*find_packages("src"), "mvce.flows", "mvce.tasks"],
    ext_modules=[
        extension("mvce.numerics.linalg.kernel.compiled"),
        extension("mvce.numerics.solvers.compiled"),
        extension("mvce.numerics.batch.compiled", "src/mvce/numerics/solvers/steps.h"),
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if STABLE else {},
)
