"""The front end under its first name, with an E312's defaults."""

from skysounder.blocks.radio_source import radio_source


class e312_source(radio_source):
    """The same block as `radio_source`, whose defaults are an E312's. Companion shows it with fewer choices.

    Parameters
    ----------
    settings : ReceiverSettings, optional
        By default those of :class:`skysounder.radio.ReceiverSettings`.
    **fields
        As for `radio_source`.
    """
