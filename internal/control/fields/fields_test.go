package fields

import (
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
)

func set(text string) Set { return Of(json.RawMessage(text)) }

func testRules() Rules {
	return Rules{
		Together: [][]string{{"title", "message"}, {"merge", "squash"}}, Along: []string{"title", "message"},
		Blank: Set{"blog": ""}, Scales: map[string]Scale{"base": {"none", "read", "write"}},
	}
}

func TestCompare(t *testing.T) {
	for name, c := range map[string]struct {
		want, live, before, after, hidden string
		warnings                          int
	}{
		"only what differs": {want: `{"a":1,"b":2}`, live: `{"a":1,"b":3,"c":4}`, before: `{"b":3}`, after: `{"b":2}`},
		"nested": {want: `{"s":{"x":{"on":true}}}`, live: `{"s":{"x":{"on":false},"y":1}}`,
			before: `{"s":{"x":{"on":false}}}`, after: `{"s":{"x":{"on":true}}}`},
		"sent along": {want: `{"message":"m"}`, live: `{"title":"t","message":"old"}`,
			before: `{"message":"old","title":"t"}`, after: `{"message":"m","title":"t"}`},
		"grouped, not along": {want: `{"merge":false}`, live: `{"merge":true,"squash":true}`, before: `{"merge":true}`,
			after: `{"merge":false}`},
		"order":           {want: `{"l":["a","b"]}`, live: `{"l":["b","a"]}`},
		"an emptied list": {want: `{"l":[]}`, live: `{"l":["a"]}`, before: `{"l":["a"]}`, after: `{"l":[]}`},
		"reviewers' defaults": {want: `{"l":[{"reviewer_id":1}]}`,
			live: `{"l":[{"reviewer_id":1,"mode":"ALWAYS","security_configuration_id":9}]}`},
		"an exempt reviewer": {want: `{"l":[{"reviewer_id":1}]}`, live: `{"l":[{"reviewer_id":1,"mode":"EXEMPT"}]}`,
			before: `{"l":[{"mode":"EXEMPT","reviewer_id":1}]}`, after: `{"l":[{"reviewer_id":1}]}`},
		"absent or null": {want: `{"a":false,"b":false}`, live: `{"b":null}`, hidden: "a b"},
		"blank":          {want: `{"blog":""}`, live: `{"blog":null}`},
		"never set":      {want: `{"blog":"x"}`, live: `{}`, before: `{"blog":""}`, after: `{"blog":"x"}`},
		"weaker": {want: `{"base":"write"}`, live: `{"base":"read"}`, before: `{"base":"read"}`,
			after: `{"base":"write"}`, warnings: 1},
		"stricter": {want: `{"base":"none"}`, live: `{"base":"read"}`, before: `{"base":"read"}`, after: `{"base":"none"}`},
	} {
		changes, hidden := testRules().Compare("", set(c.want), set(c.live))
		var got plan.Change
		if len(changes) > 0 {
			got = changes[0]
		}
		if string(got.Before) != c.before || string(got.After) != c.after || strings.Join(hidden, " ") != c.hidden ||
			len(got.Warnings) != c.warnings {
			t.Errorf("%s: got %s -> %s, hidden %q, warnings %q", name, got.Before, got.After, hidden, got.Warnings)
		}
	}
}

func TestWrite(t *testing.T) {
	locked := &github.Error{Status: http.StatusUnprocessableEntity, Message: "Locked."}
	for name, c := range map[string]struct {
		body, fails string
		with        error
		sent        []string
		note        string
		problem     bool
	}{
		"accepted": {body: `{"a":1,"b":1}`, sent: []string{"a b"}},
		"one group is locked": {
			body: `{"a":1,"merge":1,"squash":1,"z":1}`, fails: "merge", with: locked,
			sent: []string{"a merge squash z", "a", "merge squash", "z"}, note: "GitHub refused to set merge, squash: Locked.",
		},
		"the only field is locked": {body: `{"a":1}`, fails: "a", with: locked, sent: []string{"a"}, problem: true},
		"a lock by 403": {
			body: `{"a":1}`, fails: "a", with: &github.Error{Status: http.StatusForbidden, Message: "Managed by the enterprise"},
			sent: []string{"a"}, problem: true,
		},
		"no permission": {
			body: `{"a":1,"b":1}`, fails: "a",
			with: &github.Error{Status: http.StatusForbidden, Message: "Resource not accessible by integration"},
			sent: []string{"a b"},
		},
		"an outage": {body: `{"a":1,"b":1}`, fails: "a", with: &github.Error{Status: http.StatusBadGateway},
			sent: []string{"a b"}},
		"nothing to restore": {body: `{}`, problem: true},
	} {
		var sent []string
		note, err := testRules().Write(plan.Change{After: json.RawMessage(c.body)}, func(body Set) error {
			sent = append(sent, strings.Join(body.Paths(), " "))
			if body.Has(c.fails) {
				return c.with
			}
			return nil
		})
		_, problem := errors.AsType[*control.Problem](err)
		passedOn := c.problem || c.note != "" || errors.Is(err, c.with)
		if !slices.Equal(sent, c.sent) || note != c.note || problem != c.problem || !passedOn {
			t.Errorf("%s: sent %q, note %q, error %v", name, sent, note, err)
		}
	}
}
