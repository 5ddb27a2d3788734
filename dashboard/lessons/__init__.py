"""The lessons of the Learn page, one a file, in their order."""

from dashboard.lessons import bias, cases_only, cells, designs, randomization, sparse, weighting

LESSONS = tuple(
    module.LESSON for module in (cells, bias, designs, weighting, randomization, cases_only, sparse)
)
