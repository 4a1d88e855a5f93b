package planner

import (
	"github.com/plumbline-app/plumbline/internal/github/rulesuites"
	"github.com/plumbline-app/plumbline/internal/store"
)

// FailedPushes is an org's log of failed pushes. Whoever updates it may store it, since each update leaves it valid.
const FailedPushes store.Note[rulesuites.Log] = "failed_pushes"
