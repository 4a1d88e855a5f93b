package review

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/policy"
)

// comparison is how two policies differ for one org, as far as their text tells.
type comparison struct {
	// changed has the ids of the controls that differ, and families those that must be planned.
	changed  map[string]bool
	families []string
	// writing has those of changed that will be in a mode that writes.
	writing map[string]bool
	// reworded lists the controls that stay, with other terms.
	reworded []string
	cautions []caution
}

// caution is a warning about a control, or another key of the policy, in one org.
type caution struct {
	org, subject, message string
	// saidBy, if set, is a word by which a change's own warning is known to say the same.
	saidBy string
}

// compare takes nil for after if the org would no longer be managed.
func compare(kinds []control.Driver, org string, before, after *policy.Org) comparison {
	c := comparison{changed: map[string]bool{}, writing: map[string]bool{}}
	weakens := func(subject, format string, args ...any) {
		c.cautions = append(c.cautions, caution{org: org, subject: subject,
			message: "Weakens protection: " + fmt.Sprintf(format, args...) + "."})
	}
	if after == nil {
		weakens("orgs", "the org is no longer managed, so nothing there is repaired or reported")
		return c
	}
	// These bear on controls whose own text is the same.
	wide := before.NamedInFull != after.NamedInFull || !bytes.Equal(control.JSON(before.Limits), control.JSON(after.Limits)) ||
		before.Delegate != after.Delegate || before.Delegate && before.Mode != after.Mode
	for _, kind := range kinds {
		had, has, known := kind.Declared(before), kind.Declared(after), len(c.changed)
		for _, old := range had {
			i := slices.IndexFunc(has, func(d control.RawDeclared) bool { return d.ID == old.ID })
			if i < 0 {
				c.changed[old.ID] = true
				if old.Mode != policy.Off {
					c.cautions = append(c.cautions, caution{org, old.ID, "Weakens protection: the control leaves the policy.", "is deleted"})
				}
				continue
			}
			mode := has[i].Mode
			if mode.AtMost(old.Mode) != old.Mode {
				weakens(old.ID, "the mode goes from `%s` to `%s`", old.Mode, mode)
				continue
			}
			warnings := kind.Weakens(old.Spec, has[i].Spec)
			if len(warnings) > 0 && old.Mode != policy.Off {
				c.cautions = append(c.cautions, caution{org, old.ID, strings.Join(warnings, " "), "protection: "})
			} else if mode == old.Mode && mode != policy.Off && !bytes.Equal(has[i].Spec, old.Spec) {
				c.reworded = append(c.reworded, old.ID)
			}
		}
		for _, now := range has {
			if !slices.ContainsFunc(had, func(d control.RawDeclared) bool {
				return d.ID == now.ID && d.Mode == now.Mode && bytes.Equal(d.Spec, now.Spec)
			}) {
				c.changed[now.ID], c.writing[now.ID] = true, now.Mode.Writes()
				c.cautions = append(c.cautions, warningsOf(org, now)...)
			}
		}
		if wide || len(c.changed) > known {
			c.families = append(c.families, kind.Describe().Family)
		}
	}
	c.addExceptions(kinds, org, before.Exceptions, after.Exceptions)
	for _, loosened := range loosenings(before, after) {
		weakens(loosened.key, "%s", loosened.how)
	}
	for _, lowered := range lowerSeverities(kinds, before, after) {
		weakens(lowered.key, "%s", lowered.how)
	}
	c.cautions = append(c.cautions, newlyDropped(org, before, after)...)
	return c
}

// newlyDropped names what an override would start to drop. No change shows that a new central rule misses the org.
func newlyDropped(org string, before, after *policy.Org) (cautions []caution) {
	known := setOf(before.Dropped)
	var lists []policy.Dropped
	entries := map[string][]string{}
	for _, dropped := range after.Dropped {
		if known[dropped] {
			continue
		}
		if entries[dropped.Control] == nil {
			lists = append(lists, dropped)
		}
		entries[dropped.Control] = append(entries[dropped.Control], escape.Code(dropped.Entry))
	}
	for _, list := range lists {
		message := fmt.Sprintf("An override replaces all of `%s`, and so drops %s. Write `%s: {add: [...]}` to keep the rest.",
			list.List, prose.List(entries[list.Control], 10), list.List)
		cautions = append(cautions, caution{org: org, subject: list.Control, message: message})
	}
	return cautions
}

// newOrgs names the entries that bring more orgs under the policy.
func newOrgs(inForce, proposed *policy.Policy) (entries []string) {
	named := proposed.NamedOrgs()
	for _, entry := range proposed.Orgs {
		listed := slices.ContainsFunc(inForce.Orgs, func(old string) bool { return strings.EqualFold(old, entry) })
		if !listed && (!slices.Contains(named, entry) || !inForce.Manages(entry)) {
			entries = append(entries, entry)
		}
	}
	return entries
}

// ofNewOrg says what the policy's text alone tells of an entry that is new in `orgs`.
func ofNewOrg(kinds []control.Driver, entry string, proposed *policy.Policy) []caution {
	const unread = "Comes under the policy. It is not read before the merge, so its changes are not shown here."
	cautions := []caution{{org: entry, subject: "orgs", message: unread}}
	// A pattern fits itself, and so stands for the orgs that it will match.
	org := proposed.For(entry)
	if org == nil {
		return cautions
	}
	for _, kind := range kinds {
		for _, declared := range kind.Declared(org) {
			cautions = append(cautions, warningsOf(entry, declared)...)
		}
	}
	return cautions
}

// warningsOf returns what a kind wants said of a control that writes, even where no change shows it.
func warningsOf(org string, declared control.RawDeclared) (cautions []caution) {
	if !declared.Mode.Writes() {
		return nil
	}
	for _, warning := range declared.Warnings {
		cautions = append(cautions, caution{org: org, subject: declared.ID, message: warning, saidBy: warning})
	}
	return cautions
}

// newRecipients names each secret that would go to an org, or be used at a URL, that it has not before.
func newRecipients(kinds []control.Driver, inForce, proposed *policy.Policy) (cautions []caution) {
	for _, org := range proposed.NamedOrgs() {
		had := secretsSent(kinds, inForce.For(org))
		for _, sent := range secretsSent(kinds, proposed.For(org)) {
			if !slices.ContainsFunc(had, func(old sentSecret) bool { return old.SecretUse == sent.SecretUse }) {
				message := fmt.Sprintf("Sends the secret `%s` to this org, for use at `%s`.", sent.Name, sent.URL)
				cautions = append(cautions, caution{org, sent.controlID, message, sent.Name})
			}
		}
	}
	return cautions
}

type sentSecret struct {
	control.SecretUse
	controlID string
}

func secretsSent(kinds []control.Driver, org *policy.Org) (sent []sentSecret) {
	if org == nil || !org.NamedInFull {
		return nil
	}
	for _, kind := range kinds {
		for _, declared := range kind.Declared(org) {
			if declared.Mode.Writes() {
				for _, use := range declared.Secrets {
					sent = append(sent, sentSecret{use, declared.ID})
				}
			}
		}
	}
	return sent
}
