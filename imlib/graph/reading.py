"""Opens a graph from an edge list or a store, under the options that apply to each."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from imlib.errors import InputError, check_number
from imlib.graph import store
from imlib.graph.build import build_graph
from imlib.graph.mapped import open_store
from imlib.graph.network import Graph
from imlib.graph.probabilities import GIVEN, IN_DEGREE, NAMED_RULES, UNIFORM, WEIGHT, Rule
from imlib.inputs.columns import Kind
from imlib.inputs.declaration import Declaration
from imlib.inputs.edges import EdgeList
from imlib.inputs.formats import is_in_memory
from imlib.inputs.graph_columns import graph_kind, is_graphframe
from imlib.messages import mention
from imlib.storage.catalog import is_spark_table
from imlib.storage.locations import Location, locate


@dataclass(frozen=True)
class GraphOptions:
    """None stands for an option that was not given."""

    undirected: bool | None = None
    alpha: float | None = None
    probabilities: str | float | None = None
    source_column: str | None = None
    target_column: str | None = None
    probability_column: str | None = None
    weight_column: str | None = None
    format: str | None = None
    header: bool | None = None
    missing: str | None = None
    encoding: str | None = None
    where: list[str] | None = None  # on its own columns, and on the keys of its partitions
    ignore: list[str] | None = None  # keys of its partitions

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "GraphOptions":
        """Return those of `options` that are about reading a graph."""
        given = (each.name for each in fields(cls) if options.get(each.name) is not None)
        return cls(**{name: options[name] for name in given})

    def for_a_problem_on(self, source: Any) -> "GraphOptions":
        """Return the options without α if the graph is read already: the problem then scales it."""
        is_read = isinstance(source, Graph) or (source is not None and as_store(source))
        return replace(self, alpha=None) if is_read else self

    @property
    def declared(self) -> Declaration:
        return self.kind.declared

    def __post_init__(self) -> None:
        object.__setattr__(self, "missing", self.declared.missing)
        if self.alpha is not None:
            check_number("alpha", self.alpha, 0, 1)
        if isinstance(self.probabilities, str) and self.probabilities not in NAMED_RULES:
            raise InputError(
                f"{mention('probabilities')} must be a number or one of {', '.join(NAMED_RULES)}, "
                f"not {self.probabilities!r}"
            )
        if self._rule_name == UNIFORM:
            check_number(mention("probabilities"), self.probabilities, 0, 1)
        for role, rule in (("probability", GIVEN), ("weight", WEIGHT)):
            if getattr(self, f"{role}_column") and self._rule_name != rule:
                raise InputError(
                    f"{mention(role + '_column')} applies only to {mention('probabilities', rule)}"
                )

    @property
    def _rule_name(self) -> str | None:
        if self.probabilities is None:
            return GIVEN if self.probability_column else WEIGHT if self.weight_column else None
        return self.probabilities if isinstance(self.probabilities, str) else UNIFORM

    @property
    def kind(self) -> Kind:
        return graph_kind(vars(self))

    def rule_for(self, source: str, has_probabilities: bool) -> Rule:
        name = self._rule_name or (GIVEN if has_probabilities else IN_DEGREE)
        if name in (IN_DEGREE, WEIGHT):
            return Rule(name, 1.0 if self.alpha is None else float(self.alpha))
        if self.alpha is not None:
            cause = "it has its own probabilities" if name == GIVEN else f"the rule is {name}"
            raise InputError(f"{source}: {mention('alpha')} does not apply, since {cause}")
        return Rule(name, float(self.probabilities or 0) if name == UNIFORM else None)


def needs_spark(source: Any) -> bool:
    """Whether this is a catalog table, a Spark DataFrame or a GraphFrame."""
    return is_spark_table(source) or is_graphframe(source)


def as_store(source: Any) -> Location | None:
    if needs_spark(source) or is_in_memory(source):
        return None
    location = locate(source)
    return location if store.is_store(location) else None


def open_graph(source: Any, options: GraphOptions) -> Graph:
    if needs_spark(source):
        raise InputError(
            f"a Spark table is read by {mention('engine', 'spark')}, or by imlib.prepare from "
            "Python"
        )
    if folder := as_store(source):
        return _checked_against(open_store(folder), options)
    table = EdgeList.open(source, options.kind)
    rule = options.rule_for(table.name, table.has_probabilities)
    return build_graph(table, options.undirected or table.is_symmetric, rule)


def _checked_against(graph: Graph, options: GraphOptions) -> Graph:
    facts, rule = graph.facts, graph.facts.rule
    for role in options.kind.chosen:
        raise InputError(f"{graph.name}: {mention(role + '_column')} does not apply to a store")
    for name in ("format", "header", "missing"):
        if getattr(options, name) is not None:
            raise InputError(f"{graph.name}: {mention(name)} does not apply to a store")
    if options.undirected and not facts.undirected:
        raise InputError(
            f"{graph.name}: {mention('undirected', True)} does not apply, since the store was "
            "prepared as directed"
        )
    stored = {
        "alpha": rule.alpha,
        "probabilities": rule.level if rule.name == UNIFORM else rule.name,
    }
    for option, value in stored.items():
        if getattr(options, option) not in (None, value):
            prepared = " ".join(mention(name, each) for name, each in stored.items() if each)
            raise InputError(
                f"{graph.name}: {mention(option, getattr(options, option))} does not apply, "
                f"since the store was prepared with {prepared}"
            )
    return graph
