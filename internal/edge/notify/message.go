package notify

import (
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/edge/events"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// A message has at most linesPerMessage lines, and counts further events.
const linesPerMessage = 20

// oldestBypass keeps the first copy of an org's bypasses, which reaches back a month, from being posted as news.
const oldestBypass = 3 * 24 * time.Hour

// message is the body that Slack, Mattermost and their like take.
type message struct {
	Text        string `json:"text"`
	UnfurlLinks bool   `json:"unfurl_links"`
}

// digest is what some consecutive events add to a message.
type digest struct {
	lines  []events.Event
	others map[policy.EventType]int
	// countsAll is set on a route that a burst has slowed. Making events wait for a line would there delay all later ones.
	countsAll bool
}

// gather moves the cursor past the events that one message covers.
func (d *digest) gather(ctx context.Context, reader *events.Reader, cursor *events.Cursor, takes func(events.Event) bool) error {
	start := cursor.Number
	d.others = map[policy.EventType]int{}
	for event, err := range reader.Read(ctx, events.Everyone(), cursor) {
		if err != nil {
			return err
		}
		if event.Entry.Number > start+entriesAtOnce && cursor.Number > start {
			break
		}
		if takes(event) && isNews(event) && !d.add(event) {
			break
		}
	}
	return nil
}

// isNews is false for an event that only puts on record how things have long been.
func isNews(e events.Event) bool {
	if e.Type == policy.EventBypass {
		return e.Time.Sub(e.Entry.Cause.At) < oldestBypass
	}
	return e.Data.Action != events.Recorded
}

// add reports false for an event that must wait for a line in the next message.
func (d *digest) add(e events.Event) bool {
	if e.Entry.Type == store.Attribution {
		// A write that is in this message is posted with its latest cause. Other updates are dropped once the message is full.
		isItsWrite := func(line events.Event) bool {
			return line.Entry.Type == store.Outcome && line.Entry.OrgID == e.Entry.OrgID && line.Entry.Ref == e.Entry.Ref
		}
		if i := slices.IndexFunc(d.lines, isItsWrite); i >= 0 {
			d.lines[i] = d.lines[i].WithCause(e.Entry.Cause)
		} else if len(d.lines) < linesPerMessage {
			d.lines = append(d.lines, e)
		}
		return true
	}
	if len(d.lines) == linesPerMessage && d.needsOwnLine(e) {
		return false
	}
	if d.lines = append(d.lines, e); len(d.lines) > linesPerMessage {
		d.countMildest()
	}
	return true
}

// countMildest takes the line from the latest of the least severe events, so that a burst of small things hides no large one.
func (d *digest) countMildest() {
	mildest := len(d.lines) - 1
	for i, line := range slices.Backward(d.lines) {
		if !d.needsOwnLine(line) && line.Data.Severity.Compare(d.lines[mildest].Data.Severity) < 0 {
			mildest = i
		}
	}
	d.others[d.lines[mildest].Type]++
	d.lines = slices.Delete(d.lines, mildest, mildest+1)
}

// needsOwnLine is true for the events that are few, and that a count would tell nothing of.
func (d *digest) needsOwnLine(e events.Event) bool {
	switch e.Entry.Type {
	case store.Alerted, store.Excepted, store.Held, store.PolicyInForce, store.PolicyRejected:
		return !d.countsAll
	case store.InstallationChanged, store.RepoChanged:
		// The App is lost, or a repository is public. The others come in bursts, as when a new server finds its orgs.
		return !d.countsAll && e.Data.Severity == policy.SeverityCritical
	}
	return false
}

func (d *digest) message() message {
	var orgs []string
	byOrg := map[string][]events.Data{}
	for _, e := range d.lines {
		if byOrg[e.Data.Org] == nil {
			orgs = append(orgs, e.Data.Org)
		}
		byOrg[e.Data.Org] = append(byOrg[e.Data.Org], e.Data)
	}
	var text []string
	for _, org := range orgs {
		heading := "Plumbline"
		if org != "" {
			heading += " in " + events.Code(org)
		}
		text = append(text, slackText(heading))
		for _, data := range byOrg[org] {
			text = append(text, line(data))
		}
	}
	var counts []string
	for _, t := range slices.Sorted(maps.Keys(d.others)) {
		noun := string(t)
		if t != policy.EventRepair && t != policy.EventHold {
			noun += " event"
		}
		counts = append(counts, prose.Count(d.others[t], "other "+noun))
	}
	if len(counts) > 0 {
		text = append(text, "…and "+strings.Join(counts, ", ")+". `plumbline events` lists them.")
	}
	return message{Text: strings.Join(text, "\n")}
}

// line says what changed and what to do, and links to it.
func line(d events.Data) string {
	text := "• " + slackText(strings.TrimSpace(d.Summary+". "+d.Advice))
	if d.URL != "" {
		text += " <" + slackText(strings.ReplaceAll(d.URL, "|", "%7C")) + "|Open>"
	}
	return text
}

// slackText keeps text from being a link or a mention.
func slackText(text string) string {
	return strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;").Replace(text)
}
