"""A command's help: what it does, examples, and its flags by group, with the values' names that we give them."""

from __future__ import annotations

from typing import Any

from typer.core import TyperCommand


class CommandWithExamples(TyperCommand):
    """Its `epilog` holds the examples, one a line. Typer's own help would show Python's types for the values."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return [*(param.metavar or "" for param in self.params if param.param_type_name == "argument"), "[OPTIONS]"]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        self.format_usage(ctx, formatter)
        formatter.write_paragraph()
        formatter.write_text(self.help or "")
        formatter.write("\nExamples:\n" + "".join(f"  {line}\n" for line in (self.epilog or "").splitlines()))
        groups: dict[str, list[tuple[str, str]]] = {}
        for param in self.get_params(ctx):
            is_argument = param.param_type_name == "argument"
            spellings = "" if is_argument else ", ".join(sorted(param.opts, key=len))
            group = "Arguments" if is_argument else getattr(param, "rich_help_panel", None) or "Options"
            row = f"{spellings} {param.metavar or ''}".strip(), getattr(param, "help", None) or ""
            groups.setdefault(group, []).append(row)
        for group, rows in groups.items():
            with formatter.section(group):
                formatter.write_dl(rows, col_max=22)
