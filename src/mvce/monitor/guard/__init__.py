"""--guard: judge new rows, keep those of a failure out, and keep a ledger of the incidents.

`stage.py` is the way in. It reads rows into a `timeline`, gives each group to `judging/`, and
records `cases` in the `ledger`. docs/guard.md says what users see.
"""
