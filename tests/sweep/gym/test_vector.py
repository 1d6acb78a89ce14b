import copy
import pickle

import gymnasium
import numpy as np
import pytest

import sweep.gym
from tests.radio_scenarios import radio_scenario
from tests.support import generated_scenario

SLOTS = "slicesweep/Slicing-v0"


def both_forms(name, count, **arguments):
    return [gymnasium.make_vec(name, count, mode, **arguments) for mode in (None, "sync")]


def assert_same(ours, theirs):
    """Bit for bit, and in the same types."""
    if isinstance(theirs, np.ndarray):
        np.testing.assert_array_equal(ours, theirs, strict=True)
        return
    assert len(ours) == len(theirs)
    for key in theirs if isinstance(theirs, dict) else range(len(theirs)):
        assert_same(ours[key], theirs[key])


def step_alike(first, second, steps):
    first.action_space.seed(0)
    earned = 0
    for _ in range(steps):
        actions = first.action_space.sample()
        assert_same(outcome := first.step(actions), second.step(actions))
        assert outcome[0] in first.observation_space
        earned += outcome[1].sum()
    assert earned > 0


@pytest.mark.parametrize("kind", ["paper", "many UEs", "printed", "radio"])
def test_slots_in_lanes_give_the_bits_of_single_environments_over_several_episodes(kind, tmp_path):
    many = {"slices": {"embb": {"ues": 21, "weight": 0.7}, "urllc": {"ues": 3, "max_drop": 0.1, "min_rate_mbps": 1}}}
    scenarios = {"paper": {}, "many UEs": many, "printed": generated_scenario(1), "radio": radio_scenario(50, tmp_path)}
    lanes, singles = both_forms(SLOTS, 19, scenario=scenarios[kind], slots=12)
    assert not isinstance(lanes, gymnasium.vector.SyncVectorEnv)
    assert (lanes.observation_space, lanes.action_space) == (singles.observation_space, singles.action_space)
    assert_same(lanes.reset(seed=5), singles.reset(seed=5))
    step_alike(lanes, singles, 30)


def test_seeds_and_replications_can_be_given_one_by_one():
    lanes, singles = both_forms(SLOTS, 3, max_episode_steps=4)
    assert_same(lanes.reset(seed=[9, 2, 4]), singles.reset(seed=[9, 2, 4]))
    assert_same(lanes.reset(seed=[None, 7, None]), singles.reset(seed=[None, 7, None]))
    assert_same(lanes.reset(options={"replication": 2}), singles.reset(options={"replication": 2}))
    step_alike(lanes, singles, 12)
    alone = [sweep.gym.SlicingEnv().reset(options={"replication": each, "sweep_seed": 3})[0] for each in (4, 0, 1)]
    assert_same(lanes.reset(options={"replication": [4, 0, 1], "sweep_seed": 3})[0], np.array(alone))


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda original: pickle.loads(pickle.dumps(original))])
def test_a_copy_goes_on_like_the_original(duplicate):
    original = gymnasium.make_vec(SLOTS, 2, slots=8)
    original.reset(seed=1)
    for _ in range(3):
        original.step(original.action_space.sample())
    step_alike(duplicate(original), original, 12)


def test_bad_input_is_refused_with_its_cause():
    lanes = gymnasium.make_vec(SLOTS, 2)
    with pytest.raises(gymnasium.error.ResetNeeded):
        lanes.step(lanes.action_space.sample())
    with pytest.raises(sweep.InputError, match="one for each of the 2"):
        lanes.reset(seed=[1, 2, 3])
    with pytest.raises(sweep.InputError, match="start together"):
        lanes.reset(options={"reset_mask": np.array([True, False])})
    with pytest.raises(sweep.InputError, match="num_envs"):
        gymnasium.make_vec(SLOTS, 0)
    lanes.reset()
    with pytest.raises(ValueError, match="each of the 2 environments"):
        lanes.step([0] * 12)
    with pytest.raises(ValueError, match="owners from 0 to 6"):
        lanes.step([[0] * 12, [7] + [0] * 11])


@pytest.mark.parametrize("seed", [5, [9, 2]])
def test_the_seeds_and_generators_are_those_of_its_environments(seed):
    ours, theirs = both_forms(SLOTS, 2)
    ours.reset(seed=seed), theirs.reset(seed=seed)
    assert ours.np_random_seed == theirs.np_random_seed == ((5, 6) if seed == 5 else (9, 2))
    assert [random.random() for random in ours.np_random] == [random.random() for random in theirs.np_random]
