"""The options of ``sparsify``, checked once."""

from __future__ import annotations

from dataclasses import dataclass, fields

from spark_sparsify.checks import one_of, real_number, true_or_false, whole_number
from spark_sparsify.choices import DEFAULT_TASK_MEMORY, FAULT_TYPES
from spark_sparsify.engine.memory import parse_bytes
from spark_sparsify.engine.routing import BUCKETS, BY_BLOCK, BY_PAIR
from spark_sparsify.errors import InputError

EDGES_A_NODE = 16

_SIZES = ("max_edges", "epsilon", "copies", "k", "rounds")
_BUNDLES = ("bundle", "bundle_epsilon", "rounds", "cuts")
# The options of each method, beside those that all take.
_USES = {
    "disre": ("epsilon", "copies", "copies_epsilon", "gamma", "guide"),
    "spielman_srivastava": ("gamma",),
    "uniform": ("spanning_tree",),
    "kn": ("k", "spanning_tree"),
    "spanner": _BUNDLES,
    "fault_tolerant": ("faults", "fault_type", *_BUNDLES),
}


@dataclass
class Options:
    """Plain JSON values, which a saved sparsifier keeps."""

    method: str = "disre"
    max_edges: int | None = None
    epsilon: float | None = None
    copies: int | str | None = None
    copies_epsilon: float = 0.5
    gamma: float = 0.0
    leaves: int | None = None
    seed: int = 0
    duplicates: str | None = None
    task_memory: str | int = DEFAULT_TASK_MEMORY
    k: int | None = None
    spanning_tree: bool = False
    faults: int | None = None
    fault_type: str | None = None
    bundle: int | str | None = None
    bundle_epsilon: float = 0.5
    rounds: int | None = None
    cuts: bool = False
    guide: bool | None = None
    weight: str | int | None = ""  # the column that was named, None for unweighted, or "" for the default

    def __post_init__(self) -> None:
        self._check_values()
        self._check_uses()
        if self.method == "fault_tolerant":
            self.faults = 1 if self.faults is None else self.faults
            self.fault_type = self.fault_type or "edge"

    def _check_uses(self) -> None:
        """Refuse what the method would ignore."""
        own = _USES[one_of(self.method, "method", _USES)]
        given = [option.name for option in fields(self) if getattr(self, option.name) != option.default]
        for name in given:
            users = [repr(method) for method, uses in _USES.items() if name in uses]
            if users and name not in own:
                raise InputError(
                    f"{name} is an option of method {' and '.join(users)}, not of {self.method!r}"
                )
        if "copies_epsilon" in given and self.copies is None:
            raise InputError("copies_epsilon is used only with copies; for a target error, give epsilon")
        if self.guide and self.copies is not None:
            raise InputError(
                "copies is the paper's rule, in which each leaf finds its own leverages; leave guide out"
            )
        if "bundle_epsilon" in given and self.bundle != "theorem":
            raise InputError('bundle_epsilon is used only with bundle="theorem"')
        if self.cuts and self.bundle == "theorem":
            raise InputError("the theorem for cuts leaves its constant open; give bundle as a number")
        if self.method == "spielman_srivastava" and self.leaves not in (None, 1):
            raise InputError(
                'spielman_srivastava runs in one task, so leaves must be 1; "disre" can use more'
            )

    def _check_values(self) -> None:
        sizes = [name for name in _SIZES if getattr(self, name) is not None]
        if len(sizes) > 1:
            raise InputError(f"{' and '.join(sizes)} each set the size; give at most one")
        if self.max_edges is not None:
            self.max_edges = whole_number(self.max_edges, "max_edges", 1)
        if self.epsilon is not None:
            self.epsilon = real_number(self.epsilon, "epsilon", above=0, below=1)
        if self.copies not in (None, "theorem"):
            self.copies = whole_number(self.copies, "copies", 1, 2**31 - 1)
        self.copies_epsilon = real_number(self.copies_epsilon, "copies_epsilon", at_least=0, below=1)
        if self.copies == "theorem" and self.copies_epsilon == 0:
            raise InputError('copies="theorem" needs a copies_epsilon above 0')
        self.gamma = real_number(self.gamma, "gamma", at_least=0)
        if self.leaves is not None:
            self.leaves = whole_number(self.leaves, "leaves", 1, BUCKETS)
        self.seed = whole_number(self.seed, "seed")
        self.task_memory = parse_bytes(self.task_memory, "task_memory")
        for name in ("k", "faults", "rounds"):
            if getattr(self, name) is not None:
                setattr(self, name, whole_number(getattr(self, name), name, 1, 2**31 - 1))
        if self.bundle not in (None, "theorem"):
            self.bundle = whole_number(self.bundle, "bundle", 1, 2**31 - 1)
        self.bundle_epsilon = real_number(self.bundle_epsilon, "bundle_epsilon", at_least=1e-6, below=1)
        if self.fault_type is not None:
            one_of(self.fault_type, "fault_type", FAULT_TYPES)
        for name in ("spanning_tree", "cuts", *(["guide"] if self.guide is not None else [])):
            setattr(self, name, true_or_false(getattr(self, name), name))

    def check_focus(self) -> None:
        """Refuse ``focus``, which is no plain value and so is kept elsewhere, where it would be ignored."""
        if self.method != "disre":
            raise InputError(f"focus is an option of method 'disre', not of {self.method!r}")
        if self.copies is not None:
            raise InputError(
                "copies is the paper's rule, in which leverages alone set the odds; with focus, give "
                "max_edges or epsilon"
            )

    def cap(self, nodes: int) -> int:
        return EDGES_A_NODE * nodes if self.max_edges is None else self.max_edges

    def guided(self, fits_one_leaf: bool) -> bool:
        """Whether DiSRe takes its leverages from a guide."""
        by_size = not fits_one_leaf if self.leaves is None else self.leaves > 1
        return self.can_do_with_tiles and (self.guide or by_size)

    @property
    def can_do_with_tiles(self) -> bool:
        return self.method == "disre" and self.copies is None and self.guide is not False

    def routing(self) -> int:
        """The one that the work will need. A single leaf can take any."""
        return BY_BLOCK if self.guided(fits_one_leaf=False) or self.leaves == 1 else BY_PAIR
