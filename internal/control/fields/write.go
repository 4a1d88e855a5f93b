package fields

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
)

// Body returns the fields that a change sends.
func Body(change plan.Change) (Set, error) {
	var body Set
	if len(change.After) > 0 {
		if err := json.Unmarshal(change.After, &body); err != nil {
			return nil, fmt.Errorf("the stored change to %s: %w", change.Control, err)
		}
	}
	if len(body) == 0 {
		return nil, &control.Problem{Status: plan.Drifted,
			Message: "The earlier value could not be read when this change was made, so it cannot be restored. Set it on GitHub."}
	}
	return body, nil
}

// Write sends a change's fields in one request. One locked field fails a whole request, so after a refusal it
// sends each group by itself. If only some are refused, the note says which; if all are, so does the error.
func (r Rules) Write(change plan.Change, send func(Set) error) (note string, err error) {
	body, err := Body(change)
	if err != nil {
		return "", err
	}
	err = send(body)
	reason, refused := Refusal(err)
	if !refused {
		return "", err
	}
	groups := r.split(body)
	var refusals []string
	status := plan.Unsupported
	for _, group := range groups {
		if len(groups) > 1 {
			err = send(group)
			reason, refused = Refusal(err)
		}
		if !refused && err != nil {
			return "", err
		}
		if !refused {
			continue
		}
		refusal := fmt.Sprintf("GitHub refused to set %s: %s.", strings.Join(group.Paths(), ", "), reason)
		if wayOut := r.wayOut(err, reason); wayOut != "" {
			refusal += " " + wayOut
		} else {
			status = plan.Drifted
		}
		refusals = append(refusals, refusal)
	}
	note = strings.Join(refusals, " ")
	if len(refusals) < len(groups) {
		return note, nil
	}
	if status == plan.Drifted {
		note += " Plumbline will try again. If this lasts, look for a lock in the enterprise or the organization, or change the policy."
	}
	return "", &control.Problem{Status: status, Message: note}
}

// wayOut says what to do if a refusal is for something that the plan or the server lacks. For any other it returns "".
func (r Rules) wayOut(err error, reason string) string {
	switch {
	case github.IsUnsupported(err) || github.IsUnknownField(err):
		return upgrade
	case r.Lacking != nil:
		return r.Lacking(reason)
	}
	return ""
}

const upgrade = "Upgrade the plan or the server, or take it out of the policy."

func (r Rules) split(body Set) []Set {
	var groups []Set
	for _, path := range body.Paths() {
		if !slices.ContainsFunc(groups, func(group Set) bool { return group.Has(path) }) {
			groups = append(groups, body.Only(r.group(path)...))
		}
	}
	return groups
}

// Refusal returns GitHub's reason if it turned down what was asked, rather than the App that asked.
func Refusal(err error) (reason string, refused bool) {
	answer, ok := errors.AsType[*github.Error](err)
	if !ok {
		return "", false
	}
	// Only its message tells a 403 for a lock from one for a missing permission.
	locked := github.IsForbidden(err) && strings.Contains(strings.ToLower(answer.Message), "enterprise")
	return strings.TrimRight(answer.Message, ". "), locked || github.IsRefused(err)
}
