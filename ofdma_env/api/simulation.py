"""The batched simulator, and the action, observation and reward modes on top of it."""

from ofdma_env.core.channel import BLOCK_GAINS, Channel
from ofdma_env.core.simulator import Simulator
from ofdma_env.rendering.viewer import METADATA, Viewer
from ofdma_env.spaces.action_checks import reals
from ofdma_env.spaces.credit import power_boost, subchannel_credit
from ofdma_env.spaces.features import waiting_packets
from ofdma_env.spaces.grants import AllocationDecoder
from ofdma_env.spaces.observations import OBSERVERS, FlatObserver
from ofdma_env.spaces.power import POWER_LEVELS
from ofdma_env.spaces.sites import DEFAULT_ACTIONS, SITE_REWARDS, Sites, task_reward
from ofdma_env.spaces.task import DECODERS, MODES, Task, check_modes
from ofdma_env.wrappers import SplitBySite
