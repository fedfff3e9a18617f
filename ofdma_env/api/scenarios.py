"""The scenario, and the parts and models that a scheduler or a bound may ask about."""

from ofdma_env.config.resolve import ScenarioLike, explain, make_scenario, preset_id, save_scenario
from ofdma_env.config.scenario import FAMILIES, Scenario
from ofdma_env.files.scenario_file import once_each
from ofdma_env.parts.allocation import Allocation, SparePower
from ofdma_env.parts.base import Frozen, from_db
from ofdma_env.parts.budget.pacing import MEMORY, Pacer, constraint_step
from ofdma_env.parts.csi.cqi import DelayedCqi
from ofdma_env.parts.csi.perfect import PerfectCsi
from ofdma_env.parts.csi.subband import LEAST_OFFSET, MOST_OFFSET
from ofdma_env.parts.fading.delay_line import DelayLine
from ofdma_env.parts.fields import AXES
from ofdma_env.parts.link.base import Staircase
from ofdma_env.parts.link.goodput import GoodputLink, GoodputModel
from ofdma_env.parts.link.model import as_rows
from ofdma_env.parts.link.staircase import BER_DECAY, BER_SCALE, StaircaseLink, StaircaseModel
from ofdma_env.parts.link.transport_block import TransportBlockModel
from ofdma_env.parts.objective.alpha_fair import AlphaFair, power_mean
from ofdma_env.parts.objective.base import Fairness, ObjectiveModel, Plane
from ofdma_env.parts.traffic.full_buffer import FullBuffer
