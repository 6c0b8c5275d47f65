"""Which models of a rate are tried, and which of them is preferred.

The search changes one aspect at a time, and goes round until none changes. It first follows the predictions alone, so
that it can cross models that fail a check. It then settles on one that fails as few as it can.
"""

from collections.abc import Callable
from functools import reduce

from ipmfit.diagnostics.search.options import ASPECT_OF_CHECK, ASPECTS, FAMILY, MEAN
from ipmfit.diagnostics.search.trials import Trial, Trials
from ipmfit.rates.checks import LACK_OF_FIT
from ipmfit.spec.rates import FitSpec

# The lead, in standard errors, that a richer model needs. A richer family needs more: unless it is exactly right, it
# buys its better tails with a worse mean.
_CLEAR_LEAD, _CLEAR_LEAD_OF_A_FAMILY = 1.0, 2.0
_MOST_STEPS_OF_A_REMEDY = 4

Preference = Callable[[Trials, Trial, Trial], bool]


def _has_another_family(one: FitSpec, other: FitSpec) -> bool:
    return (one.family, one.skew, one.tail, one.df) != (other.family, other.skew, other.tail, other.df)


def _complexity(trials: Trials, trial: Trial) -> tuple[int, int]:
    """Of two with as many coefficients, the one that is nearer to what the user wrote is the simpler."""
    written = trials.options.start.model_dump()
    return trial.coefficients, sum(value != written[key] for key, value in trial.spec.model_dump().items())


def _predicts_better(trials: Trials, challenger: Trial, holder: Trial) -> bool:
    """Where the data cannot tell, the simpler wins."""
    clear = _CLEAR_LEAD_OF_A_FAMILY if _has_another_family(challenger.spec, holder.spec) else _CLEAR_LEAD
    lead = challenger.lead_over(holder)
    complexity = _complexity(trials, challenger)
    holders = _complexity(trials, holder)
    if complexity == holders:
        return lead > 0
    return lead > (-clear if complexity < holders else clear)


def _is_preferred(trials: Trials, challenger: Trial, holder: Trial) -> bool:
    assert trials.start is not None
    predicts_better = _predicts_better(trials, challenger, holder)
    if not predicts_better and not holder.failed:
        return False  # whatever its checks say, which are slow
    if challenger.faults == holder.faults:
        return predicts_better
    return challenger.faults < holder.faults and challenger.lead_over(trials.start) > -_CLEAR_LEAD


def _climb(trials: Trials, holder: Trial, prefers: Preference, *, checked: bool) -> Trial:
    held = {holder}  # preferences can run in a circle
    while True:
        before = holder
        for aspect in ASPECTS:
            for spec in trials.options.beside(holder.spec, aspect, holder.failed if checked else ()):
                challenger = trials.of(spec)
                if challenger and challenger not in held and prefers(trials, challenger, holder):
                    holder = challenger
                    held.add(holder)
        if holder is before:
            return holder


def best_model(trials: Trials) -> Trial:
    """It is the start if no other is better. After a model is refused, a second call gives the next best."""
    assert trials.start is not None
    if trials.has_lifelong_effect:
        # The individuals that are held out come without their effects, which a curve in size would stand in for.
        return remedy_for(trials) or trials.start
    holder = _climb(trials, trials.start, _predicts_better, checked=False)
    if holder.failed:
        for challenger in sorted(trials.tried.values(), key=lambda trial: trial.deviance):
            if challenger.spec not in trials.refused and challenger.faults < holder.faults:
                holder = challenger if _is_preferred(trials, challenger, holder) else holder
    return _climb(trials, holder, _is_preferred, checked=True)


def remedy_for(trials: Trials) -> Trial | None:
    """The quick way, for a run: change only what the failed checks point to, and check again.

    The result predicts better than the start, has the right mean and fails fewer checks; or there is none.
    """
    start = trials.start
    if start is None:
        return None
    found = [start]
    for _ in range(_MOST_STEPS_OF_A_REMEDY):
        if mended := next(filter(None, map(trials.of, _mends(trials, found[-1]))), None):
            found.append(mended)
    better = [
        trial
        for trial in found
        if trial.deviance < start.deviance and trial.faults < start.faults and LACK_OF_FIT not in trial.failed
    ]
    return min(better, key=lambda trial: (trial.faults, trial.deviance), default=None)


def _mends(trials: Trials, trial: Trial) -> list[FitSpec]:
    """One model with a step up in each aspect that fails; then, in case that cannot be fitted, each step alone."""
    aspects = {ASPECT_OF_CHECK[code] for code in trial.failed}
    if MEAN in aspects and trial.spec.family in ("t", "sinh-arcsinh") and not trial.spec.skew:
        aspects.add(FAMILY)  # these miss the mean where the skew is wrong

    def stepped(spec: FitSpec, aspect: str) -> FitSpec:
        steps = trials.options.richer(spec, aspect, trial.fits[0])
        return next((step for step in steps if step not in trials.refused), spec)

    failing = [aspect for aspect in ASPECTS if aspect in aspects]
    mends = [reduce(stepped, failing, trial.spec), *(stepped(trial.spec, aspect) for aspect in failing)]
    return [spec for spec in mends if spec not in trials.tried]


def rivals_of(trials: Trials, holder: Trial) -> list[Trial]:
    """Of the models tried, those that fail no more checks than one, and predict about as well or better."""
    return [
        trial
        for trial in trials.tried.values()
        if trial is not holder
        and trial.spec not in trials.refused
        and trial.lead_over(holder) > -_CLEAR_LEAD
        and trial.faults <= holder.faults
        and LACK_OF_FIT not in trial.failed
    ]
