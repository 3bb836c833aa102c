"""The warnings that users meet. Each can be filtered by its class.

>>> import warnings
>>> with warnings.catch_warnings():
...     warnings.simplefilter("ignore", RankWarning)
...     warnings.simplefilter("error", DomainWarning)  # stop, where it would only warn
"""


class DomainWarning(UserWarning):
    """Domain ids are missing or clash, or a domain cannot be aligned well.

    A domain is the trials of one subject or session. Alignment centres each domain, so wrong ids
    cost accuracy without causing an error. The commonest causes, and what to do:

    - The trials have no ids, or a batch without ids seems to hold several people. Pass
      ``Trials(X, domains=...)``. If it really is one session, set ``single_domain=True``.
    - Trials are plainly unlike the earlier ones with their id. Give each person and session an id
      of their own, or calibrate again.
    - A domain has too few trials, or too few labelled ones, to be measured. Give it more.
    - Most domains hold one class only, as with patients and controls, so centring erases the
      label. Use a method that does not align.

    See Also
    --------
    Trials : Keeps the ids with the data.
    RiemannianAlignment : Centres each domain.
    """


class RankWarning(UserWarning):
    """The data is rank-deficient, and its covariances were made invertible.

    An average reference, ICA, a flat or bridged channel, or fewer samples than channels all make a
    covariance matrix singular. If you know the cause, you can ignore the warning. If not, look for
    a flat or duplicated channel, and drop it.

    See Also
    --------
    Covariances : Estimates covariances that are invertible.

    Notes
    -----
    With shrinkage, `Covariances` needs no repair. It looks at the first trial of each domain to
    decide whether to warn. Any other step raises a singular matrix's null eigenvalues to its
    smallest real one. A tiny floor would be worse, since its logarithm would dominate every
    distance.

    An eigenvalue is null if it is at most 1e-6 once each channel is scaled to unit variance:
    float32 rounding reaches about that. A channel is flat if its power is at most 1e-12 of the
    strongest channel's. So if you make matrices yourself, first scale MEG and EEG channels to a
    common size.
    """


class UnitWarning(UserWarning):
    """The data seems to be in another unit than the training data.

    MNE gives volts, and MOABB's arrays are in microvolts. A model that is fitted on one and given
    the other may put every trial in the same class. Convert the data to the unit of training. If
    the unit is right, look for artefacts.

    See Also
    --------
    RiemannianAlignment : Removes each domain's unit, so the steps after it do not warn.

    Notes
    -----
    A step warns if a domain's median amplitude is 5 times above or below the middle 90% of its
    training trials. For fewer than five trials, which may be artefacts, the factor is 100. ``fit``
    warns if one unaligned training domain has over about 300 times the amplitude of another.

    Magnetometers, gradiometers and EEG differ in size by many orders. Given Epochs or
    ``Trials(X, ch_types=...)``, the first step learns one gain for each type in ``fit``, which
    brings its median amplitude to that of the strongest type, and applies those gains ever after.
    A plain array has no types, so scale it yourself.
    """


class ChannelWarning(UserWarning):
    """Channels of MNE Epochs that hold data were left out.

    It names the channels that are marked bad in any of the Epochs, and those of a type that does
    not record the brain, such as EMG. Stimulus, EOG and ECG channels are left out without a
    warning. To use a channel, call the Epochs' ``interpolate_bads`` or ``set_channel_types``. To be
    rid of the warning, call ``drop_channels``.

    See Also
    --------
    Trials : What Epochs are converted to.
    """


class MontageWarning(UserWarning):
    """The electrodes or the trial lengths differ from those of training, and were matched.

    `AnyMontage` gives it when new trials come from another cap, or when its training sets have
    trials of unequal length, which it cuts to the shortest. Read the match in the message, and
    check that the channel names are right. Expect a lower accuracy if many electrodes are missing.

    See Also
    --------
    AnyMontage : Its ``match`` method shows how a cap would be matched.
    """


class FrequencyWarning(UserWarning):
    """The labels or the training signals contradict the flicker frequencies.

    A decoder of flickering targets (SSVEP) must know each class's frequency. It warns if the
    signals or the names of the classes suggest other ones, as when trigger codes were read as
    hertz. Pass ``frequencies={label: Hz}``, or label the classes by their frequencies.

    A decoder that is set for motor imagery gives it for labels such as "13 Hz". If those are
    flickers, pass ``paradigm="ssvep"``.

    See Also
    --------
    CCAClassifier : Decodes flickers from their frequencies.
    AutoClassifier : Takes ``paradigm`` and ``frequencies``.
    """


class LoadWarning(UserWarning):
    """Loading left something out, repaired it, or had to guess.

    It is given for such things as a flat channel, a column that is not EEG, a gap in a recording,
    or a trial that runs past its end. The message says what was done. Check that this is what you
    want, and if not, set the option of `load` that decides it.

    See Also
    --------
    load : Reads recordings into trials.
    """


class ComparisonWarning(UserWarning):
    """A score may not mean what it seems to, or a method of a comparison failed.

    `compare` gives it when the data is suspect, as with duplicated trials, or when a method fails
    or predicts only one class. The notes of its result say the same. Deal with each note before
    you report the scores.

    An estimator or a `Decoder` gives it when test trials share samples with trials whose labels it
    has seen, in training or in calibration. A score on those is too high, so test on other trials.

    See Also
    --------
    compare : Keeps overlapping trials on one side of each split.
    audit : Looks for what inflates a score.
    """
