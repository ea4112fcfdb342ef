"""Leaky neurons as a differentiable module: the trainable counterpart of `spikeloom.core.Leak`."""

from typing import Any

import torch
from torch import Tensor, nn

from ..core import InputError, Leak, Reset, limits
from ..core.leak import RESETS
from .neurons import Firing

_LEARNED_DECAY_BITS = 8  # Each is a column of every neuron's multiplier.
_LOGIT_MARGIN = 1e-3  # Nearer to 0 or 1, a learned decay would have no gradient.


class Leaky(nn.Module):
    """Each step keeps the share `beta` of the potential; `reset` is as in `Leak`.

    Given a number of neurons to `learn` for, each gets a trained decay that starts at `beta`.
    """

    def __init__(
        self,
        beta: float = 0.9,
        reset: str = Reset.SUBTRACT,
        reset_value: float = 0.0,
        *,
        learn: int = 0,
    ) -> None:
        super().__init__()
        if not 0 <= beta <= 1:
            raise InputError(f"a decay must be a share from 0 to 1, not {beta!r}")
        self.reset, self.reset_value = limits.one_of("reset", reset, RESETS), reset_value
        self.exact: Leak | None = None  # Once set, it gives the decay and the hardware's rounding.
        self._beta = beta
        logits = torch.full((learn,), float(beta)).logit(_LOGIT_MARGIN)
        self.logit = nn.Parameter(logits) if learn else None

    @classmethod
    def exactly(cls, leak: Leak) -> "Leaky":
        """For whole-number inputs, in double precision."""
        if leak.reset_value.ndim:
            raise InputError("PyTorch layers have one reset value each, not one per neuron")
        if leak.inclusive:
            raise InputError("PyTorch layers fire above their threshold, not at it")
        if leak.delayed:
            raise InputError("PyTorch layers give a spike in its own step, not in the next")
        result = cls(reset=leak.reset, reset_value=float(leak.reset_value))
        result.exact = leak
        return result

    def beta(self) -> Tensor:
        if self.exact:
            return torch.tensor(self.exact.beta)
        if self.logit is None:
            return torch.tensor(self._beta, dtype=torch.float64)
        return self.logit.sigmoid()

    def quantised(self, units: int) -> "Leaky":
        """The nearest exact leak, for a layer in which 1 becomes `units`."""
        return self.exactly(
            Leak.of(
                self.beta().detach().cpu().numpy(),
                decay_bits=None if self.logit is None else _LEARNED_DECAY_BITS,
                reset=self.reset,
                reset_value=round(self.reset_value * units),
            )
        )

    def kept(self, u: Tensor, spikes: Tensor, threshold: float) -> Tensor:
        """What decays."""
        if self.reset == Reset.SUBTRACT:
            return torch.sub(u, spikes, alpha=threshold)
        if self.reset in (Reset.SUBTRACT_LATE, Reset.NONE):
            return u
        return torch.addcmul(u, spikes, self.reset_value - u)

    def forward(self, current: Tensor, firing: Firing | None) -> tuple[Tensor, Tensor]:
        """Spikes and u for `current[steps, ...]`. Without `firing`, the neurons only integrate."""
        return _Leak.apply(current, self.beta().to(current), self, firing)


class _Leak(torch.autograd.Function):
    # One node for all steps, as for SNN-CT.
    @staticmethod
    def forward(
        ctx: Any, current: Tensor, beta: Tensor, leaky: Leaky, firing: Firing | None
    ) -> tuple[Tensor, Tensor]:
        spikes, u = torch.zeros_like(current), torch.empty_like(current)
        threshold = firing.threshold if firing else 0.0
        v = torch.zeros_like(current[0])
        for step_current, step_u, step_spikes in zip(current, u, spikes, strict=True):
            torch.add(step_current, v, out=step_u)
            if firing:
                firing.activate(torch.sub(step_u, threshold, out=step_spikes))
            v = leaky.kept(step_u, step_spikes, threshold) * beta
            if leaky.exact:
                fine = 1 << leaky.exact.fraction_bits
                v.mul_(fine).add_(0.5).floor_().div_(fine)
            if leaky.reset == Reset.SUBTRACT_LATE:
                v.sub_(step_spikes, alpha=threshold)
        ctx.leaky, ctx.firing = leaky, firing
        ctx.set_materialize_grads(False)
        ctx.save_for_backward(u, spikes, beta)
        return spikes, u

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor | None) -> tuple[Tensor, Tensor | None, None, None]:
        (u, spikes, beta), (of_spikes, of_u) = ctx.saved_tensors, gradients
        leaky, threshold = ctx.leaky, ctx.firing.threshold if ctx.firing else 0.0
        slope = ctx.firing.slope(u - threshold) if ctx.firing else torch.zeros_like(u)
        result = torch.zeros_like(u) if of_spikes is None else of_spikes * slope
        if of_u is not None:
            result += of_u
        # dv/du
        if leaky.reset == Reset.SUBTRACT:
            carried = slope.mul_(-threshold).add_(1).mul_(beta)
        elif leaky.reset == Reset.SUBTRACT_LATE:
            carried = slope.mul_(-threshold).add_(beta)
        elif leaky.reset == Reset.NONE:
            carried = beta.expand_as(u)
        else:
            carried = slope.mul_(leaky.reset_value - u).sub_(spikes).add_(1).mul_(beta)
        for step in reversed(range(len(u) - 1)):
            result[step].addcmul_(result[step + 1], carried[step])
        of_beta = None
        if ctx.needs_input_grad[1]:
            kept = leaky.kept(u[:-1], spikes[:-1], threshold)
            of_beta = (result[1:] * kept).sum_to_size(beta.shape)
        return result, of_beta, None, None
