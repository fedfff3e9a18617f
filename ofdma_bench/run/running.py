"""Playing entries, and writing each one's result as soon as it is complete."""

import secrets
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ofdma_baselines.bounds.hindsight import bound_kind
from ofdma_bench.results.figures import Result, score_of
from ofdma_bench.results.records import Failure, Record, StoredEpisode, scenario_fields
from ofdma_bench.run.bound_cache import keep_bound, read_bound
from ofdma_bench.run.cache import Cache, release, source_hash
from ofdma_bench.run.drafts import writing_in
from ofdma_bench.run.planning import Entry, Stage
from ofdma_bench.run.pools import Call, Pool
from ofdma_bench.run.work import Bounded, Played, find_bound, play_episode
from ofdma_env.api.basics import write_atomically


class Outcome(NamedTuple):
    entry: Entry
    record: Record

    def result(self) -> Result:
        """Of an entry that did not fail."""
        record, stage = self.record, self.entry.stage
        episodes = tuple(
            each.episode(seed, each.bound) for each, seed in zip(record.episodes, stage.seeds, strict=True)
        )
        sharing = any(episode.time_sharing for episode in episodes)
        modes = str(record.action), str(record.observation)
        policy, wrappers, assumed = record.policy, tuple(record.policy.wrappers or ()), self.entry.assumptions
        hashes = tuple((each.name, each.sha256) for each in policy.loaded_files or ())
        return Result(
            policy.name,
            stage.scenario,
            *modes,
            sharing,
            record.bound_kind,
            episodes,
            wrappers,
            assumed,
            policy.scope,
            hashes,
        )


def episode_call(tag: object, entry: Entry, episode: int) -> Call:
    lost = Failure(episode=episode, slot=None, cause="the episode killed every worker that tried it")
    arguments = entry.entrant, entry.stage.scenario, entry.stage.seeds[episode], episode, entry.policy.loaded_files
    return Call(tag, play_episode, arguments, lost)


class Run:
    """With a folder, finished episodes and bounds are kept in it, and `reused` counts the episodes found there."""

    def __init__(
        self,
        entries: Sequence[Entry],
        folder: Path | None,
        update: Callable[..., None],
        write: Callable[[Path, str], object] = write_atomically,
    ) -> None:
        self.entries, self.folder, self.update, self.write = list(entries), folder, update, write
        self.stages = list(dict.fromkeys(entry.stage for entry in entries))
        self.fields = {stage: scenario_fields(stage.scenario) for stage in self.stages}
        self.cache, self.reused, self.token = Cache(folder), 0, secrets.token_hex()
        self.plays: dict[tuple[int, int], Played] = {}
        self.bounds: dict[tuple[int, int], float] = {}
        self.records: dict[int, Record] = {}
        self.missing = [len(entry.stage.seeds) for entry in entries]

    def finish(self, pool: Pool) -> list[Outcome]:
        if self.folder is None or self.cache.folder is None:
            return self._play(pool)
        with writing_in(self.cache.folder, [(self.folder / entry.place()).parent for entry in self.entries]):
            return self._play(pool)

    def _play(self, pool: Pool) -> list[Outcome]:
        # The first episode is always played. It stops a broken policy early, and shows whether the cache is still
        # good: a policy may depend on files or modules that it does not name.
        for (index, _), answer in pool(episode_call((i, 0), entry, 0) for i, entry in enumerate(self.entries)):
            self._resume(index, answer)
        for (stage, episode), bound in pool(list(self._bound_calls())):
            self.cache.put(self._bound_key(stage, episode), bound)
            keep_bound(self.stages[stage].scenario, self.stages[stage].seeds[episode], bound)
            self.bounds[stage, episode] = bound.rate
            self.update(description=f"bounds of {self.stages[stage].label}", advance=1)
        for index in range(len(self.entries)):
            self._close_if_complete(index)
        for (index, episode), answer in pool(self._episode_calls()):
            self._take(index, episode, answer)
            self._close_if_complete(index)
        return [Outcome(entry, self.records[i]) for i, entry in enumerate(self.entries)]

    def _resume(self, index: int, first: Played | Failure) -> None:
        before = self.cache.get(self._play_key(index, 0), Played)
        same = isinstance(first, Played) and before is not None and _same(first, before)
        for episode in range(1, len(self.entries[index].stage.seeds) if isinstance(first, Played) else 0):
            if not same:
                self.cache.drop(self._play_key(index, episode))
            elif (found := self.cache.get(self._play_key(index, episode), Played)) is not None:
                self._keep(index, episode, found)
                self.reused += 1
        if same and before is not None:
            self._keep(index, 0, before)  # with its old timing, so that the result file does not change
        else:
            self._take(index, 0, first)

    def _bound_calls(self) -> Iterator[Call]:
        live = {entry.stage for i, entry in enumerate(self.entries) if i not in self.records}
        for number, stage in enumerate(self.stages):
            for episode, seed in enumerate(stage.seeds):
                found = self.cache.get(self._bound_key(number, episode), Bounded) or read_bound(stage.scenario, seed)
                if found is not None:
                    self.bounds[number, episode] = found.rate
                if found is None and stage in live:
                    yield Call((number, episode), find_bound, (stage.scenario, seed))
                else:
                    self.update(advance=1)

    def _episode_calls(self) -> Iterator[Call]:
        for index, entry in enumerate(self.entries):
            for episode in range(len(entry.stage.seeds)):
                if index not in self.records and (index, episode) not in self.plays:
                    yield episode_call((index, episode), entry, episode)

    def _take(self, index: int, episode: int, answer: Played | Failure) -> None:
        if index in self.records:
            return
        if isinstance(answer, Failure):
            self.update(advance=self.missing[index])
            self._close(index, [], answer)
        else:
            self.cache.put(self._play_key(index, episode), answer)
            self._keep(index, episode, answer)

    def _keep(self, index: int, episode: int, played: Played) -> None:
        entry = self.entries[index]
        self.plays[index, episode] = played
        self.missing[index] -= 1
        self.update(description=f"{entry.policy.name} on {entry.stage.label}", advance=1)

    def _close_if_complete(self, index: int) -> None:
        if index in self.records or self.missing[index]:
            return
        stage, episodes = self.entries[index].stage, []
        for i in range(len(stage.seeds)):
            play, bound = self.plays[index, i].play, self.bounds[self.stages.index(stage), i]
            if play.equivalent_rate > bound:
                cause = "it exceeded the proven bound. This is a bug in ofdma-env: please report it"
                self._close(index, [], Failure(episode=i, slot=None, cause=cause))
                return
            episodes.append(StoredEpisode(**dict(play), bound=bound, score=score_of(play.equivalent_rate, bound)))
        self._close(index, episodes, None)

    def _close(self, index: int, episodes: list[StoredEpisode], failure: Failure | None) -> None:
        entry, first = self.entries[index], self.plays.get((index, 0))
        platforms = [self.plays[index, i].platform for i in range(len(episodes))]
        record = self.records[index] = Record(
            format="ofdma-result",
            version=1,
            policy=entry.policy,
            suite=entry.stage.suite,
            scenario_id=entry.stage.label,
            scenario=self.fields[entry.stage],
            recorded=entry.stage.scenario.fading.recorded,
            bound_kind=bound_kind(entry.stage.scenario),
            action=first.action if first else None,
            observation=first.observation if first else None,
            seeds=entry.stage.stored_seeds(),
            platforms=list({each.model_dump_json(): each for each in platforms}.values())[:20],
            failure=failure,
            episodes=episodes,
        )
        if self.folder is not None:
            self.write(self.folder / record.place(), record.text())

    def _play_key(self, index: int, episode: int) -> object:
        entry = self.entries[index]
        agents = source_hash("ofdma_agents") if entry.entrant.kind == "agent" else None
        policy = entry.policy.model_dump(), entry.entrant.fingerprint()
        return "play", agents, policy, self._episode(entry.stage, episode)

    def _bound_key(self, stage: int, episode: int) -> object:
        return "bound", self._episode(self.stages[stage], episode)

    def _episode(self, stage: Stage, episode: int) -> object:
        code = self.token if stage.scenario.has_own_parts() else source_hash("ofdma_env", "ofdma_baselines")
        return release(), code, self.fields[stage], stage.seeds[episode]


def _same(new: Played, old: Played) -> bool:
    untimed = [each.model_dump(exclude={"platform": True, "play": {"decision_time"}}) for each in (new, old)]
    return untimed[0] == untimed[1]
