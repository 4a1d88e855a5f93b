package rulesuites

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/prose"
)

// Count says how many pushes some rulesets failed, or would have failed. A push counts once, and once for each of its rules.
type Count struct {
	Pushes  int            `json:"pushes"`
	ByRule  map[string]int `json:"by_rule,omitempty"`
	ByRepo  map[string]int `json:"by_repo,omitempty"`
	ByActor map[string]int `json:"by_actor,omitempty"`
	// Incomplete says why there may have been more, as a clause. While it is set, a zero does not mean none.
	Incomplete string `json:"incomplete,omitempty"`
}

// Count counts the pushes that the rulesets of these names have failed since a time, up to the last update. A push that
// bypassed them was not failed.
func (l *Log) Count(since time.Time, rulesets ...string) Count {
	since = since.Truncate(time.Second)
	c := Count{ByRule: map[string]int{}, ByRepo: map[string]int{}, ByActor: map[string]int{}}
	unread := 0
	for _, push := range l.Pushes {
		if push.At.Before(since) {
			continue
		}
		if len(push.Failures) == 0 {
			unread++
		}
		rules := push.stoppedBy(rulesets)
		for _, rule := range rules {
			c.ByRule[rule]++
		}
		if len(rules) > 0 {
			c.Pushes++
			c.ByRepo[push.Repo]++
			c.ByActor[cmp.Or(push.Actor, "unknown")]++
		}
	}
	switch {
	case l.Problem != "":
		c.Incomplete = l.Problem
	case l.Through.Before(since):
		c.Incomplete = "the rule suites have not been read yet"
	case since.Before(l.WholeSince):
		c.Incomplete = "not all pushes before " + prose.Time(l.WholeSince) + " could be read"
	case unread > 0:
		c.Incomplete = "the rules of " + pushes(unread) + " have not been read"
	}
	return c
}

// stoppedBy returns the types of the rules by which some rulesets stopped the push, or would have.
func (p Push) stoppedBy(rulesets []string) (rules []string) {
	for _, f := range p.Failures {
		bypassed := p.Result == "bypass" && !f.Evaluated
		if slices.Contains(rulesets, f.Ruleset) && !bypassed && !slices.Contains(rules, f.Rule) {
			rules = append(rules, f.Rule)
		}
	}
	return rules
}

// String words the count as the object of "failed", such as "3 pushes (by rule: …)". It has no final stop.
func (c Count) String() string {
	text := pushes(c.Pushes)
	switch {
	case c.Pushes == 0 && c.Incomplete == "":
		return "no push"
	case c.Pushes == 0:
		return "an unknown number of pushes, since " + c.Incomplete
	case c.Incomplete != "":
		text = "at least " + text
	}
	text += fmt.Sprintf(" (by rule: %s; by repository: %s; by person: %s)", ranked(c.ByRule), ranked(c.ByRepo), ranked(c.ByActor))
	if c.Incomplete != "" {
		text += "; " + c.Incomplete
	}
	return text
}

func pushes(n int) string {
	if n == 1 {
		return "1 push"
	}
	return prose.Number(n) + " pushes"
}

// ranked lists the largest counts.
func ranked(counts map[string]int) string {
	const shown = 3
	names := slices.SortedFunc(maps.Keys(counts), func(a, b string) int {
		return cmp.Or(cmp.Compare(counts[b], counts[a]), strings.Compare(a, b))
	})
	for i, name := range names {
		names[i] = "`" + name + "` " + prose.Number(counts[name])
	}
	return prose.List(names, shown)
}
