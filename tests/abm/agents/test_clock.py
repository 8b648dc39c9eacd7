"""Mesa's ways to advance time and to schedule go by the epidemic's clock, or are refused."""

import copy
import pickle
from functools import partial
from types import SimpleNamespace

import mesa
import pytest
from mesa.experimental import devs

import abm
import ode_reference as ode
from tests.support import assert_share, make_model, small_model, written

needs_3_5 = pytest.mark.skipif(not hasattr(mesa.Model, "schedule_event"), reason="it needs Mesa 3.5")
STILL = make_model({"A": 3, "B": 0}, ("A", "B", "k * A"), t_end=100, k=0)


def schedule(**fields):
    if hasattr(mesa.Model, "schedule_event"):
        return mesa.time.Schedule(**fields)
    return SimpleNamespace(**{"start": None, "end": None, "count": None} | fields)


def test_events_come_at_their_times_and_in_their_order():
    model, seen = abm.EpidemicModel(STILL, points=201, rng=1), []

    def see(name):
        return lambda: seen.append((name, model.now))

    model.schedule_event(see("second"), at=20)
    model.schedule_event(see("first"), at=20, priority=1)
    model.schedule_event(see("third"), at=20)
    model.schedule_event(see("never"), at=5).cancel()
    model.run_for(1.25)
    model.schedule_event(see("soon"), after=0.125)
    model.run_model()
    assert seen == [("soon", 1.375), ("first", 20), ("second", 20), ("third", 20)]


def test_a_model_in_calendar_years_makes_its_own_change_first_and_collects_last():
    text = """t_start = 2000\nt_end = 2010\ninitial = {A = 3, B = 0}\nflow = [{from = "A", to = "B", rate = "0 * A"}]
    change = [{at = 2005, move = [{from = "A", to = "B", share = 1}]}]"""
    model = abm.EpidemicModel(written(text), points=3, rng=1)
    model.schedule_event(partial(model.move, model.people[0], "A"), at=2005)
    model.run_until(2007)
    assert model.datacollector.get_model_vars_dataframe().to_numpy().tolist() == [[2000, 3, 0], [2005, 1, 2]]
    assert model.now == 2007


@pytest.mark.parametrize(
    ("when", "times"),
    [
        (30, [30, 60, 90]),
        (schedule(interval=0.1, start=0, end=0.3), [0, 0.1, 0.2, 0.3]),
        (schedule(interval=7, count=2), [7, 14]),
        (schedule(interval=lambda model: model.now, start=20), [20, 40, 80]),
    ],
)
def test_recurring_events(when, times):
    model, seen = abm.EpidemicModel(STILL, points=3, rng=1), []
    series = model.schedule_recurring(lambda: seen.append(model.now), when)
    model.run_until(100)
    assert seen == pytest.approx(times)
    assert series.execution_count == len(times)


def test_a_series_is_paused_resumed_and_stopped():
    model, seen = abm.EpidemicModel(STILL, points=3, rng=1), []
    series = model.schedule_recurring(lambda: seen.append(model.now), 10)
    for time, action in ((15, series.pause), (33, series.resume), (60, series.stop), (70, series.resume)):
        model.schedule_event(action, at=time)
    model.run_model()
    assert seen == [10, 43, 53]


def test_a_persons_events_lapse_at_their_death():
    model = abm.EpidemicModel(STILL, points=3, rng=1)
    series = model.schedule_recurring(model.people[0].remove, 10)
    model.run_model()
    assert (series.execution_count, model.counts["A"]) == (1, 2)


def test_stopping_on_the_way_and_idle_events_change_no_path():
    plain, halting = (abm.EpidemicModel(small_model("sis"), population=50, t_end=1, points=3, rng=1) for _ in "ab")
    plain.run_model()
    halting.schedule_recurring(lambda: None, 0.07)
    for _ in range(10):
        halting.run_for(0.1)
    assert (halting.now, halting.steps, halting.running) == (1, 2, False)
    assert halting.datacollector.model_vars == plain.datacollector.model_vars
    assert halting.random.random() == plain.random.random()


def test_the_rates_follow_an_event_from_its_exact_time():
    model = abm.EpidemicModel(make_model({"A": 500, "B": 0}, ("B", None, "B"), t_end=2), points=2, rng=1)
    model.schedule_event(lambda: [model.move(person, "B") for person in list(model.agents)], at=1.3)
    model.step()
    assert_share(model.counts["B"], 500, 2.718281828**-0.7)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))])
def test_a_copy_has_events_of_its_own(duplicate):
    model = abm.EpidemicModel(STILL, points=3, rng=1)
    model.schedule_event(partial(model.move, model.people[0], "B"), at=60)
    model.step()
    (twin := duplicate(model)).step()
    assert (model.counts["B"], twin.datacollector.model_vars["B"]) == (0, [0, 0, 1])


def test_a_copy_says_that_a_plain_function_stays_with_the_original():
    model = abm.EpidemicModel(STILL, points=3, rng=1)
    model.schedule_event(lambda: model.move(model.people[0], "B"), at=60)
    with pytest.warns(ode.Note, match="still acts on the original"):
        copy.deepcopy(model)


def test_a_step_that_fails_is_taken_again():
    model = abm.EpidemicModel(STILL, points=3, rng=1)
    model.schedule_event(lambda: 1 / 0, at=1)
    with pytest.raises(ZeroDivisionError):
        model.step()
    model.step()
    assert model.now == 50


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: model.schedule_event(print, at=3), "cannot be scheduled at 3, .* clock is at 10"),
        (lambda model: model.schedule_event(print), "either `at` or `after`"),
        (lambda model: model.schedule_event(None, at=20), "is a function"),
        (lambda model: model.schedule_recurring(print, 0), "interval must be above 0"),
        (lambda model: model.run_until(3), "cannot run until 3"),
        (lambda model: model.run_for(float("inf")), "finite"),
        (lambda model: [model.schedule_recurring(model.step, 1), model.run_for(2)], "already advancing"),
        (lambda model: [model.schedule_event(lambda: model.run_for(1), after=1), model.step()], "already advancing"),
    ],
)
def test_mistakes_are_named(call, message):
    model = abm.EpidemicModel(STILL, points=3, rng=1)
    model.run_until(10)
    with pytest.raises(ode.InputError, match=message):
        call(model)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("kind", [devs.ABMSimulator, devs.DEVSimulator])
def test_simulators_are_refused(kind):
    model, simulator = abm.EpidemicModel(STILL, rng=1), kind()

    def drive():
        simulator.setup(model)
        simulator.schedule_event_absolute(model.step, 1)
        simulator.run_until(2)

    with pytest.raises(ode.InputError, match=kind.__name__):
        drive()
    model.step()
    assert model.now == model.times[1]


@needs_3_5
def test_mesas_own_generator_is_refused_and_its_priorities_are_taken():
    model, seen = abm.EpidemicModel(STILL, points=201, rng=1), []
    with pytest.raises(ode.InputError, match="EventGenerator"):
        mesa.time.EventGenerator(model, model.run_model, schedule(interval=1)).start()
    model.schedule_event(partial(seen.append, "usual"), at=1)
    model.schedule_event(partial(seen.append, "high"), at=1, priority=mesa.time.Priority.HIGH)
    model.run_for(1)
    assert seen == ["high", "usual"]
    assert model.time == model.steps == 2


def test_no_method_of_mesas_is_unaccounted_for():
    """A new one might go by Mesa's count of steps."""
    inherited = {name for name in vars(mesa.Model) if name.startswith(("run", "schedule", "step"))}
    assert {name for name in inherited if getattr(abm.EpidemicModel, name) is getattr(mesa.Model, name)} == {
        "run_model"
    }
