"""What a tracker does with a frame. The model, the core and the array all take the order from here.

    a track's first frame:  OPENING
    each later frame:       PREDICTION, then (a match, REVIEW) until DONE, then CONCLUSION

Each phase names kernels of `pixro.keyframes.policy`. A match follows the registers in `REQUEST` and fills those in
`RESULT`. Its frame a is the previous frame if `on_previous`, and otherwise the keyframe. It runs these blocks of the
method's `TrackProgram`, from the rotation in `start`:

    if `full`:              setup, every stage with its iterations, apex_report
    else a single sweep:    setup, keyframe, SEEDS, ascent, descent, apex_report

A frame ends with its `VERDICT`. It becomes the previous frame and, if `keyframe`, the keyframe.

For a method that takes turns, FORETELLING follows PREDICTION if the frame came with one. For one that takes a lens,
SPIN_OPENING follows OPENING, SPIN_REQUEST precedes each match, and SPIN_CONCLUSION follows CONCLUSION.
"""

# The largest turn lengthens a unit quaternion by 9%. Newton's steps leave 1e-2, 2e-4, 8e-8, and then only rounding.
NORMALISATIONS = 4

OPENING = ("start_track",)
PREDICTION = ("predict",)
REVIEW = ("review",)
DONE = "done"
CONCLUSION = ("conclude", *["normalise"] * NORMALISATIONS)
FORETELLING = ("foretell",)
SPIN_OPENING, SPIN_REQUEST, SPIN_CONCLUSION = ("start_spins",), ("request_spins",), ("keep_spins",)

REQUEST = ("start", "full", "on_previous", "sweep_exposure")
SEEDS = {"exposure": "sweep_exposure"}  # a register of every PE, and the policy's that it starts a single sweep from
RESULT = ("rotvec", "mean", "step", "exposure", "weighted_sums")
VERDICT = ("attitude", "misfit", "lost", "keyframe", "guessed")
FLAGS = ("full", "on_previous", "lost", "keyframe", "guessed")  # those of both that `Tracked` reports
