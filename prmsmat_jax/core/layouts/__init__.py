"""The three forms of a cohort: `Panel`, `Compact` and `Spells`. They differ only in how they sum over subjects."""
