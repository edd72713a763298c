"""What a task adds to `jaxdrw.survey`. A stub can name only modules of its own package."""

from jaxdrw.tasks.fit.table import short_form as short_form
