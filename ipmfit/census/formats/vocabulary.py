"""The usual ways to write a missing value, yes and no. Capitals make no difference."""

MISSING: tuple[str, ...] = ("", "na", "n/a", "n.a.", "n.a", "#n/a", "#na", "<na>", "nan", "nat", "null", "\\n")
MISSING += (".", "-", "--", "---", "–", "—", "?", "??")
# These could be a status or the name of a plot, so they are missing only where a number is wanted.
MISSING_NUMBER = ("nd", "n.d.", "n/d", "missing", "unknown", "no data", "not measured", "not recorded")
YES = ("yes", "y", "true", "t", "alive", "live", "living", "ja", "oui", "si", "sí", "sim", "wahr", "vrai", "verdadero")
NO = ("no", "n", "false", "f", "dead", "died", "nein", "nee", "non", "não", "falsch", "faux", "falso")
# In a column of fates.
DEAD = (*NO, "d", "death", "gone", "mort", "muerto", "muerta", "tot")
NOT_FOUND = (*MISSING_NUMBER, "m", "lost", "not found", "notfound", "not_found", "nf", "tag lost", "not seen")
DORMANT = ("dormant", "dorm", "dormancy")
# Stands in a workbook's cell in place of a value that was never worked out.
UNCALCULATED = "a formula with no saved value"
