"""Lines of YAML for the remedies of warnings, written with the user's own headers so that they can be pasted."""

import json
import re
from dataclasses import dataclass

from ipmfit.census.formats.vocabulary import DEAD
from ipmfit.census.problems import yaml_line, yaml_list
from ipmfit.census.values.columns import FLAGS, ROLES, Columns, layout_of, written
from ipmfit.census.values.table import hide_placeholders
from ipmfit.spec.census import TableSpec
from ipmfit.spec.evaluation import fold
from ipmfit.spec.expressions import Name, Quoted, source


@dataclass(frozen=True, eq=False)
class Remedies:
    spec: TableSpec
    columns: Columns

    def text_of(self, name: str) -> str:
        """The header or expression of a column, for use in a remedy."""
        return written(self.columns[name]) if name in self.columns else name

    def column(self, name: str, template: str) -> str:
        """The words for a new entry under `columns`. In the template, `{size}` stands for the user's own expression."""
        return f"under `columns` write `{yaml_line(name, self.filled_in(template))}`"

    def filled_in(self, template: str) -> str:
        expression = re.sub(r"\{(\w+)\}", lambda found: self.text_of(found[1]), template)
        return re.sub(r"is_missing\(log(?:10)?\(([^(),]+)\)\)", r"is_missing(\1)", expression)

    def where_also(self, test: str) -> str:
        """The line of YAML that adds a test to the present filter."""
        return yaml_line("where", f"({self.spec.where}) and {test}" if self.spec.where else test)

    def compound_id(self) -> str:
        if "plot" not in self.columns or "id" not in self.columns:
            return "If tags repeat across sites, make `id` a list of the site's header and the tag's."
        headers = dict.fromkeys(written((node,)) for node in (*self.columns["plot"], *self.columns["id"]))
        return f"If tags repeat across plots, under `columns` write `id: {yaml_list(headers)}`."

    def for_text(self, name: str, cells: str, words: list[str]) -> str:
        """For words among the `cells` of that header, where numbers are needed."""
        header = written((Name(hide_placeholders(cells)),))
        word = source(Quoted(words[0]))
        missing = json.dumps([*self.spec.missing, *words[:8]], ensure_ascii=False)
        fix = f"If it means that the value is unknown, add `missing: {missing}`."
        if name in FLAGS or name == "where":
            tests = f"`{header} == {word}` if that means yes, `{header} != {word}` if it means no"
            return f"Write {tests}, or `has_code({header}, 1)` for codes. {fix}"
        if name not in ROLES[layout_of(self.spec)]:
            return f"{fix} If the column names groups, {self.column(name, f'text({header})')}."
        if name.startswith("size") and (dead := [source(Quoted(one)) for one in words if fold(one) in DEAD]):
            fate = "survival" if layout_of(self.spec) == "transitions" else "alive"
            size = f"`ifelse({header} == {dead[0]}, NA, {header})`"
            return f"To read it as a death, write {size} for the size, and `{fate}: {header} != {dead[0]}`. {fix}"
        return f"{fix} To give it a value, write `ifelse({header} == {word}, 0, {header})`."
