"""The faults of `mutations.py`: each takes away one mechanism of an algorithm."""

from typing import NamedTuple


class Fault(NamedTuple):
    label: str
    right: str  # occurs once in the file
    wrong: str
    file: str | None = None  # by default the algorithm's own


_ATLAS = "jmmo/algorithms/multimodal/atlas"
_DENSE, _NICHING = f"{_ATLAS}/archive_mode.py", f"{_ATLAS}/niching_mode.py"
_PITON = "jmmo/algorithms/large_scale/piton"
_INTERPOLATION, _SEARCH = f"{_PITON}/interpolation.py", f"{_PITON}/local_search.py"
_DESCENT, _SURROGATE = "jmmo/algorithms/descent", "jmmo/algorithms/surrogate"
FAULTS: dict[str, list[Fault]] = {
    "Descent": [
        Fault("nothing is learnt", "fine & ~first)", "fine & False)", f"{_DESCENT}/sqp.py"),
        Fault("no ridge is ever found", "asked & ridge", "asked & False", f"{_DESCENT}/archive.py"),
        Fault("the fallback never leads", "= 0.04, 0.9, 0.98", "= 0, 0, 0", f"{_DESCENT}/turns.py"),
    ],
    "Surrogate": [
        Fault("nothing is fitted", "= 15, 2", "= 0, 0", f"{_SURROGATE}/fitting.py"),
        Fault("no other set is sought", "= 0.2, 200", "= 0, 200", f"{_SURROGATE}/search.py"),
        Fault(
            "constraints are ignored", "_SURE = 4.0", "_SURE = 0", f"{_SURROGATE}/acquisition.py"
        ),
    ],
    "Piton": [
        Fault(
            "no variable is held", "held=held & origin.valid", "held=held & False", _INTERPOLATION
        ),
        Fault("predictions have no slope", "(sloped < slopes)", "0", _INTERPOLATION),
        Fault("steps are not corrected", "fits = learns &", "fits = False &", _SEARCH),
        Fault("jumps are forgotten", "& (jump > 0)", "& False", _SEARCH),
        Fault("lines run into constraints", "draw < _TURNED", "draw < 0", _SEARCH),
        Fault(
            "restarts found no niche",
            "founds = plan.restarting &",
            "founds = False &",
            f"{_PITON}/schedule.py",
        ),
    ],
    "MMOCL": [
        Fault(
            "everyone competes with everyone",
            "niche: float = number(0.2)",
            "niche: float = number(99)",
        ),
        Fault(
            "centres are not told apart",
            "local_centres(merged, niches)",
            "beaten_share(merged, niches) == 0",
        ),
        Fault("balls stay empty in many variables", "merged.x.shape[1] > _FEW", "False"),
        Fault("crowded centres stay", "-_crowding(", "_crowding("),
        Fault("the most beaten stay", "-1, share)", "-1, 1 - share)"),
        Fault("there are no clusters", "members >= self.min_cluster", "members < 0"),
        Fault(
            "any parent is the base",
            "return promote(parents,",
            "return parents\n        promote(parents,",
        ),
    ],
    "CPDEA": [
        Fault("no penalty", "0.5 + penalty /", "0.5 + 0 * penalty /"),
        Fault("the archive ignores objectives", "front.valid, in_x + in_f", "front.valid, in_x"),
        Fault("the archive never breeds", "context.progress > 0.5", "context.progress > 9"),
        Fault("the crowded breed", "members.violation, -room", "members.violation, room"),
    ],
    "MMEA-WI": [
        Fault(
            "neighbours do not count",
            "-squared_distances(merged.x) * sharpness",
            "-squared_distances(merged.x) * 1e9",
        ),
        Fault("deletion relieves nobody", "fitness + relief", "fitness"),
        Fault("the archive ignores objectives", "argmin(both,", "argmin(in_x,"),
        Fault("the archive never breeds", "context.progress >= 0.4", "context.progress >= 9"),
        Fault("the crowded breed", "[drawn], -room", "[drawn], room"),
    ],
    "MMOEA/DC": [
        Fault("no local fronts", "jnp.where(local, 0,", "jnp.where(False, 0,"),
        Fault("objectives are not clustered", "argmin(-sizes, -crowding", "argmin(-crowding"),
        Fault("crowding goes stale", "crowding -= nearness", "crowding -= 0 * nearness"),
        Fault("the crowded breed", "state.violation, -room", "state.violation, room"),
    ],
    "NSGA-III": [
        Fault("objectives are not scaled", "divide(merged.f - ideal, scale)", "merged.f - ideal"),
        Fault("no plane is laid", "(slopes > 1e-6).all()", "False"),
        Fault("members are not counted", "turn = members + ", "turn = "),
        Fault("an empty line takes anyone", "& (members == 0)", "& False"),
    ],
    "MMODE_ICD": [
        Fault("whole fronts are taken", "front_size * share / planned", "front_size * 1.0"),
        Fault("the share never grows", "(1 - self.share) * done", "0 * done"),
        Fault("parents are never neighbours", "u < done, u < done / 2", "u < 0, u < 0"),
        Fault("no neighbours in decision space", "u < done / 2", "u < 0"),
        Fault("nothing is archived", "merged.keep(rejected)", "merged.keep(rejected & False)"),
        Fault(
            "crowding ignores the selected",
            "mask, mask | at.selected,",
            "mask, mask,",
            "jmmo/algorithms/multimodal/mmode_icd/selection.py",
        ),
        Fault(
            "later fronts count as much",
            "in_f / (front + 1)",
            "in_f",
            "jmmo/algorithms/multimodal/mmode_icd/icd.py",
        ),
    ],
    "TS-MMODE": [
        Fault(
            "there is no second stage", "context.generation < self.stage", "context.generation > 0"
        ),
        Fault("the elite is everyone", "self.pop_size // 2", "self.pop_size"),
        Fault("the elite is crowded", "order(-decision_crowding(", "order(decision_crowding("),
        Fault("there is one zone", "cell[:, 0] * parts[1] + cell[:, 1]", "0 * cell[:, 0]"),
        Fault(
            "no second chance",
            "second_chance(base, step, *box)",
            "base + step",
        ),
        Fault(
            "survival ignores decision space",
            "self.pop_size, crowding=by_both_spaces)",
            "self.pop_size)",
        ),
    ],
    "MOEA/D-AS": [
        Fault(
            "sizes never adapt",
            "self.max_size, self.min_size)",
            "self._first_size, self._first_size)",
        ),
        Fault("convergence does not count", "- self.c * convergence", "- 0 * convergence"),
        Fault("no clearing", "niche.weight, ideal), radius)", "niche.weight, ideal), 0 * radius)"),
        Fault("the radius is everyone's spread", "positions(spread) < self.c1", "spread >= 0"),
        Fault("nothing is archived", "enters = over &", "enters = over & (radius < 0) &"),
        Fault("recall ignores distance", "-jnp.minimum(gap, radius), ", ""),
    ],
    "LMOMMDE": [
        Fault("the weak do not learn", "jnp.where(third == 0, explore, learn)", "explore"),
        Fault("nobody follows a leader", "jnp.stack([best, ", "jnp.stack([me, "),
        Fault(
            "thirds are never formed anew", "leaders[1:] > self.regroup_above", "leaders[1:] < 0"
        ),
        Fault("the dense survive", "order(-density", "order(density"),
        Fault("one scale factor for all", "self.min_scale + u *", "self.min_scale + 0.5 *"),
    ],
    "Atlas": [
        Fault("no local set is optimal", "return local | (gaps <= 0)", "return gaps <= 0", _DENSE),
        Fault("clearance is forgotten", "jnp.minimum(known, since)", "since", _DENSE),
        Fault("the box is not sampled", "sampling: float = 0.1", "sampling: float = 0", _DENSE),
        Fault("no slots for candidates", "slots: float = 0.2", "slots: float = 0", _DENSE),
        Fault("candidates never breed", "= self.candidate_parents *", "= 0 *", _DENSE),
        Fault("isolation ignores objectives", "self.objective_weight *", "0.0 *", _DENSE),
        Fault("the front gets no extra births", "self.front_births * local", "0", _DENSE),
        Fault("the radius is not learnt", "*RADIUS_RANGE)", "0.2, 0.2)", _NICHING),
        Fault("the cone is not widened", "float = 0.035", "float = 0.0", _DENSE),
        Fault("no move along the set", "(3 * draws.amount - 2) *", "0 *", f"{_ATLAS}/moves.py"),
        Fault("any local set is reported", "confirmed & useful", "confirmed", _DENSE),
        Fault("scattered points make a set", "minimum(2 * spacing,", "minimum(9.0,", _DENSE),
        Fault("what clings to the front is reported", " & ~clinging", "", _DENSE),
        Fault("there is no local search", "_MOST_SEARCH = 0.5", "_MOST_SEARCH = 0", _NICHING),
        Fault("a niche needs no ridge", "testing & ridge", "testing", f"{_ATLAS}/local_search.py"),
        Fault("moves share evenly", ", 1) ** 2", ", 1) ** 0", f"{_ATLAS}/portfolio.py"),
    ],
    "NSGA-II": [Fault("tournaments favour the crowded", "-state.crowding", "state.crowding")],
    "MOEA/D": [
        Fault(
            "a child replaces all neighbours",
            "no_worse(children, held, weights, ideal)",
            "held.valid",
        )
    ],
    "Omni-optimizer": [
        Fault(
            "survival ignores decision space",
            "self.pop_size, crowding=by_both_spaces)",
            "self.pop_size)",
        )
    ],
    "DN-NSGA-II": [
        Fault(
            "survival ignores decision space",
            "-crowding_distance(population.x,",
            "-crowding_distance(population.f,",
        )
    ],
    "MO_Ring_PSO_SCD": [Fault("the ring runs one way", "(indices(n) - 1) % n", "indices(n)")],
    "MMODE": [Fault("everyone breeds", "(n + 1) // 2, (n, 5)", "n, (n, 5)")],
    "TriMOEA-TA&R": [
        Fault("peaks are not recombined", "state.analysis.independent, peak,", "False, peak,")
    ],
    "HREA": [Fault("no local front is tolerated", "f - tolerance * jnp.abs(f)", "f")],
    "MMOGA": [Fault("anyone may be a mate", "self._niches(state).pairs & others(n)", "others(n)")],
    "MP-MMEA": [
        Fault("sub-populations do not repel", "genes.bits & taken & repel", "genes.bits & False")
    ],
    "MOEA/D-MM": [Fault("no clearing", "weight, ideal), radius)", "weight, ideal), 0 * radius)")],
    "MOEA/D-AD": [
        Fault(
            "distant members compete",
            "jnp.maximum(count(everyone.valid) // 10, 1)",
            "count(everyone.valid)",
        )
    ],
    "CCGDE3": [Fault("any member is a partner", "state.leaders[:, None]", "n")],
    "LMEA": [Fault("variables are never grouped", "jnp.where(joined, group[i], group)", "group")],
    "S3-CMA-ES": [
        Fault(
            "variables are never grouped",
            "jnp.where(joined, first(joined), component)",
            "component",
        )
    ],
    "WOF-NSGA-II": [Fault("weights are never searched", "fits & early", "fits & False")],
    "LMOCSO": [
        Fault(
            "the winner follows the loser", "fitness[a] >= fitness[b]", "fitness[a] <= fitness[b]"
        )
    ],
    "DGEA": [
        Fault(
            "lines end at other leaders",
            "~members, leading, for_ends",
            "~members, ~leading, for_ends",
        ),
        Fault("a small first front changes nothing", "== 0) < self.directions", "== 0) < 0"),
    ],
    "LMOEA-DS": [
        Fault("dominated samples guide", "guides=first_front(samples)", "guides=samples"),
        Fault("empty vectors pick the same member", "members & (~taken |", "members & (True |"),
        Fault("the vectors always decide", "_OCCUPIED = 2 / 3", "_OCCUPIED = 0"),
    ],
    "CoMMEA": [
        Fault("no local front is tolerated", "(1 + tolerance) * f", "f"),
        Fault("everyone is a neighbour", "(4 if n_var <= _FEW else 2)", "1e-9"),
    ],
    "MMO-CLRPSO": [
        Fault(
            "a particle never becomes the leader", "= ~_dominates(leader, moved)", "= ~moved.valid"
        ),
        Fault("the ring runs one way", "archive[(swarm - 1) % n]", "archive[(swarm + 1) % n]"),
        Fault("swarms are not clustered", "place < 2", "place < size"),
    ],
    "RVEA": [
        Fault("the vectors never adapt", "due & (span > 0).all()", "False"),
        Fault("angles are not penalised", "penalty = context.n_obj *", "penalty = 0 *"),
    ],
    "SMS-EMOA": [
        Fault("objectives are not scaled", "jnp.where(span > 0, span, 1)", "1"),
        Fault("the dominated win contests", "jnp.where(upset, b, a)", "jnp.where(upset, a, b)"),
    ],
}
