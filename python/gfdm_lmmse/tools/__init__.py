# SPDX-License-Identifier: GPL-3.0-or-later
"""The command gfdm-lmmse. Each command is a module with add_arguments() and run()."""
