package notify

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/store"
)

// A message has linesPerMessage lines, in which a name has maxNameLength characters. Further repairs, bypasses and
// holds in single places are only counted.
const (
	linesPerMessage = 20
	maxNameLength   = 200
)

// oldestBypass keeps the first copy of an org's bypasses, which reaches back a month, from being posted as news.
const oldestBypass = 3 * 24 * time.Hour

// message is the body that Slack, Mattermost and their like take.
type message struct {
	Text        string `json:"text"`
	UnfurlLinks bool   `json:"unfurl_links"`
}

// digest is what some consecutive journal entries add to a message.
type digest struct {
	lines                                   []string
	otherRepairs, otherHolds, otherBypasses int
	// through is the last of those entries, and more is set if the journal goes on.
	through int64
	more    bool
}

func gather(ctx context.Context, q store.Queries, org, after int64) (d digest, _ error) {
	d.through = after
	for entry, err := range q.Journal(ctx, org, after) {
		var line string
		// A repair among these entries is posted with its latest cause, so its attribution needs no line. Attributions of
		// earlier repairs are dropped once the message is full.
		if err == nil && (entry.Type != store.Attribution || entry.Ref <= after && len(d.lines) < linesPerMessage) {
			line, err = describe(ctx, q, entry)
		}
		if err != nil {
			return d, err
		}
		full := line != "" && len(d.lines) == linesPerMessage
		// What cannot be counted gets its line in a later message.
		countable := entry.Type == store.Outcome || entry.Type == store.StatusChanged || entry.Type == store.Bypassed
		d.more = full && !countable || entry.Seq > after+entriesAtOnce
		if d.more {
			break
		}
		d.through = entry.Seq
		switch {
		case full && entry.Type == store.Outcome:
			d.otherRepairs++
		case full && entry.Type == store.Bypassed:
			d.otherBypasses++
		case full:
			d.otherHolds++
		case line != "":
			d.lines = append(d.lines, line)
		}
	}
	return d, nil
}

// describe returns "" for an entry that is not posted.
func describe(ctx context.Context, q store.Queries, e store.Entry) (string, error) {
	switch {
	case e.Type == store.Alerted:
		return fmt.Sprintf("Alert %s: %s in %s by %s", code(e.Message), code(e.Cause.Event), code(e.Target()), who(e.Cause)), nil
	case e.Type == store.Bypassed && e.At.Sub(e.Cause.At) < oldestBypass:
		return fmt.Sprintf("Bypassed %s on %s in %s, by %s",
			code(cmp.Or(e.Bypass.Rules.String(), "rulesets")), code(e.Bypass.Ref), code(e.Target()), who(e.Cause)), nil
	case e.Type == store.Held:
		return fmt.Sprintf("Held %s: %s", code(e.Control), code(e.Message)), nil
	case e.Type == store.StatusChanged && e.Status == plan.Held:
		return fmt.Sprintf("Held %s in %s: %s", code(e.Control), code(e.Target()), code(e.Message)), nil
	case e.Type == store.Excepted && e.Exception.Emergency && e.Exception.ClosedAt.IsZero():
		x := e.Exception
		return fmt.Sprintf("Emergency waiver W%d of %s in %s for %s, started by %s without approval: %s",
			x.ID, waived(x), code(e.Target()), x.Lasts, code(x.Asker), code(x.Reason)), nil
	case e.Type == store.Excepted && isNewRequest(*e.Exception):
		x := e.Exception
		return fmt.Sprintf("Waiver W%d of %s in %s for %s, asked by %s, waits for `/plumbline approve W%[1]d`: %[6]s",
			x.ID, waived(x), code(e.Target()), x.Lasts, code(x.Asker), code(x.Reason)), nil
	case e.Type == store.Excepted && e.Exception.EndsSoon && e.Exception.ClosedAt.IsZero():
		x := e.Exception
		return fmt.Sprintf("The policy's exception W%d to %s in %s ends within a week, at %s: %s",
			x.ID, waived(x), code(e.Target()), prose.Time(x.End), code(x.Reason)), nil
	case e.Type != store.Outcome && e.Type != store.Attribution:
		return "", nil
	}
	writes, err := q.Writes(ctx, store.Filter{Orgs: []int64{e.OrgID}, Seq: e.Ref})
	if len(writes) == 0 || writes[0].Reason != store.ForRepair || writes[0].Result != store.Applied {
		return "", err
	}
	w := writes[0]
	if e.Type == store.Attribution {
		return fmt.Sprintf("Update: %s in %s (%s) was changed by %s", code(w.Control), code(w.Target()), w.ID, who(e.Cause)), nil
	}
	return fmt.Sprintf("Repaired %s in %s (%s), changed by %s", code(w.Control), code(w.Target()), w.ID, who(w.Cause)), nil
}

func isNewRequest(x store.Exception) bool {
	return x.Start.IsZero() && x.ClosedAt.IsZero() && len(x.Approvers) == 0
}

func who(cause store.Cause) string {
	if cause.Actor == "" {
		return "someone not known"
	}
	return code(cause.Actor) + " at " + cause.At.UTC().Format(time.DateTime) + " UTC"
}

// code keeps text from being markup, a link or a mention. Slack has no escape for a backtick.
func code(text string) string {
	entities := strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;", "`", "'")
	return "`" + entities.Replace(cmp.Or(prose.Cut(escape.Terminal(text), maxNameLength), "?")) + "`"
}

func (d digest) message(org string) message {
	text := "Plumbline in " + code(org) + "\n• " + strings.Join(d.lines, "\n• ")
	if d.otherRepairs > 0 {
		text += "\n…and " + prose.Count(d.otherRepairs, "other repair") + ". `plumbline history` lists them."
	}
	if d.otherHolds > 0 {
		text += "\n…and " + prose.Count(d.otherHolds, "other hold") + ". `plumbline plan` lists them."
	}
	if d.otherBypasses > 0 {
		text += "\n…and more bypasses: " + prose.Number(d.otherBypasses) + ". `plumbline evidence` lists them."
	}
	return message{Text: text}
}

// waived names what a waiver lifts.
func waived(x *store.Exception) string {
	if x.Rule == "" {
		return code(x.Control)
	}
	return "the rule " + code(x.Rule) + " of " + code(x.Control)
}
