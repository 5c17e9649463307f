"""The errors that the package raises, and the warning for an unproved result."""


class DesignError(ValueError):
    """Base of every refusal. The message names the cause and what to do about it."""


class InputError(DesignError):
    """An argument, a piece of text or a file cannot be read as given."""


class EmptySpaceError(DesignError):
    """No setting satisfies all the constraints."""


class UnboundedSpaceError(DesignError):
    """The constraints let a variable grow without limit."""


class SingularModelError(DesignError):
    """No design on the space can estimate every term of the model."""


class InfeasibleMomentsError(DesignError):
    """No design on the space has the required moments."""


class RecoveryError(DesignError):
    """The moments could not be turned into points and weights."""


class TooLargeError(DesignError):
    """The input is past a stated limit of length, nesting, exponent or memory."""


class OutOfMemoryError(TooLargeError, MemoryError):
    """An allocation failed, on the host or on a device."""


class UncertifiedWarning(UserWarning):
    """A design was returned without a proof that it is optimal to the tolerance."""
