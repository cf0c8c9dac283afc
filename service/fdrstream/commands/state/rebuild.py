"""`state rebuild`: the state that the published decisions lead to."""

from contextlib import closing, suppress
from pathlib import Path

from fdrstream.commands.published import Published
from fdrstream.commands.state import transit
from fdrstream.commands.state.following import GIVE_A_COPY, follow
from fdrstream.commands.state.install import Installer, Plan, prepare
from fdrstream.commands.state.letters import Letters
from fdrstream.commands.state.past import NOWHERE, Past, last_places
from fdrstream.commands.state.positions import Input, Start
from fdrstream.commands.state.resuming import Resumption, by_group_offsets
from fdrstream.commands.state.retried import retried_for
from fdrstream.commands.state.sources import Sources, spots_of
from fdrstream.commands.state.target import Target
from fdrstream.commands.state.undecided import OtherInput, Search
from fdrstream.config.settings import Settings
from fdrstream.engine.engine import Engine
from fdrstream.engine.state_format import read_retired
from fdrstream.engine.views import read_views
from fdrstream.errors import Failure, excerpt
from fdrstream.events.records import Event
from fdrstream.kafka_io.admin import Admin
from fdrstream.state.copies import Copy, digest, read_copy
from fdrstream.state.versions import DamagedState
from fdrstream.terminal import tell


def rebuild_state(
    path: Path | None, start: Start | None, replace: bool, settings: Settings
) -> None:
    copy = read_copy(path) if path else Copy({}, None)
    kafka, name = settings.kafka, f"rebuild {digest(copy.records).hex()}"
    with closing(Admin(kafka)) as admin:
        target = Target(kafka, admin)
        if target.was_given(name) and not replace:
            print(f"the state of group {kafka.group} is already rebuilt")
        elif target.has_state and not replace:
            raise Failure(
                f"group {kafka.group} has state. If the service refuses it, add --replace"
            )
        else:
            _Rebuild(copy, start, target.once_stopped(), settings, admin).run(name)


class _Rebuild:
    def __init__(
        self, copy: Copy, start: Start | None, target: Target, settings: Settings, admin: Admin
    ) -> None:
        self._copy, self._start, self._target = copy, start, target
        self._settings, self._admin = settings, admin
        self._engine = transit.engine_of(copy.records, settings)
        self._input = Input(settings.kafka, admin)
        self._published = Published(settings.kafka, admin)

    def run(self, name: str) -> None:
        settings, engine, published = self._settings, self._engine, self._published
        past, origin = Past(self._copy, engine, published), self._copy.origin
        if expired := past.first_expired():
            raise Failure(f"decisions are missing: {expired} have expired. {GIVE_A_COPY}")
        if not (past.places or past.later):
            raise Failure(f"{published.name} holds no decisions to rebuild from")
        sources = Sources(transit.of_copy(origin, settings), settings)
        follow(engine, past, published, sources.note)
        _keep_what_is_left(engine, self._target)
        letters = Letters(settings.kafka, self._admin)
        for stream in letters.retired(engine, sources):
            tell(f"stream {excerpt(stream)} stays retired, as its last dead letters say")
            engine.retire(stream)
        resumption = self._by_offsets(sources, letters, bool(past.later))
        offsets, chunks = resumption or self._by_search(sources, letters)
        layout = prepare(self._admin, settings)
        baselines = past.baselines(self._input.is_that_of(origin), sources.transit_to)
        to_publish = transit.decide(chunks, engine, settings, layout)
        to_publish += retried_for(origin, settings.kafka, self._admin)
        progress = self._input.progress(layout, offsets, origin)
        installer = Installer(settings.kafka, self._admin, layout, self._target, published)
        print("rebuilt", installer.install(Plan(name, engine, baselines, progress, to_publish)))
        transit.tell_outcome(to_publish, settings)

    def _by_offsets(self, sources: Sources, letters: Letters, went_on: bool) -> Resumption | None:
        """Not if another group, which was given an export of this one, has got further."""
        origin, settings = self._copy.origin, self._settings
        least = [(number, offset + 1) for number, offset in sources.decided_to().items()]
        is_same_input = self._input.is_that_of(origin)
        if origin and is_same_input:
            least += origin.input.offsets.items()
        found = by_group_offsets(self._target, self._input, least, settings, self._admin)
        decoder = settings.decoder()
        for chunk in found[1] if found else ():
            if origin and not (went_on or (is_same_input and origin.group == settings.kafka.group)):
                return None  # the copy may have been taken after these were decided
            for event, spot in spots_of(chunk, decoder):
                is_retry = spot in letters.spots
                if (
                    isinstance(event, Event)
                    and sources.is_done(event.stream, spot)
                    and not is_retry
                ):
                    return None
        return found

    def _by_search(self, sources: Sources, letters: Letters) -> Resumption:
        source, start = self._input, self._start
        if start or self._copy.records or sources.has_other_topics:
            began = source.offsets_for(self._copy.origin, start)
        else:
            began = dict.fromkeys(source.ends, 0)
        search = Search(sources, source, letters.spots, self._settings)
        try:
            offsets = search.read(began, self._target.own_offsets(source.name))
        except OtherInput as error:
            # "beginning" may have been meant for the topic that the decisions did come from.
            if not self._settings.kafka.accept_input_loss or start == "beginning":
                raise Failure(
                    f"{error}. Run this with the service's configuration. Only if that topic was "
                    "replaced, add --accept-input-loss, and name the offsets of its first new "
                    "tests by --start"
                ) from None
            return source.readable(source.offsets_for(None, start)), []
        return offsets, search.undecided(self._engine, self._published)


def _keep_what_is_left(engine: Engine, target: Target) -> None:
    """Damaged state may still show that decisions are missing, and which names are retired."""
    places = last_places(engine)
    for records in target.homes.values():
        streams, retired = [], {}
        with suppress(DamagedState):
            retired = read_retired(records)
            # A run that was cut short has written streams ahead, by the events in transit.
            streams = read_views(records)[0] if target.has_state else []
        for stream in streams:
            if (stream.life, stream.records) > places.get(stream.stream, NOWHERE):
                raise Failure(
                    f"the stored state of stream {excerpt(stream.stream)} is ahead of the "
                    f"published decisions, so some are missing. {GIVE_A_COPY}"
                )
        for name, marker in retired.items():
            if places.get(name, (0, 0))[0] == len(marker.lives):
                engine.retire(name)
                if marker.allowed:
                    engine.allow(name)
