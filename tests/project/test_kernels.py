# SPDX-License-Identifier: GPL-3.0-or-later
"""The C++ tests, one SIMD target at a time, so that the cores can share them."""

import os
import subprocess

import pytest


@pytest.mark.parametrize(
    "build",
    [
        pytest.param("GFDM_LMMSE_BUILD", id="optimized"),
        pytest.param("GFDM_LMMSE_SANITIZED", id="sanitized", marks=pytest.mark.lengthy),
    ],
)
def test_the_cpp_tests_pass(build, simd_target):
    if build not in os.environ:
        pytest.skip(f"scripts/test says in {build} where that build is")
    result = subprocess.run(
        [f"{os.environ[build]}/tests/kernel_tests"],
        env={**os.environ, "GFDM_LMMSE_SIMD": simd_target},
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )
    assert result.returncode == 0, result.stdout
    assert result.stdout.startswith(f"SIMD target {simd_target}\n")
