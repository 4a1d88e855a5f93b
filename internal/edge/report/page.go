package report

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/edge/progress"
	"github.com/plumbline-app/plumbline/internal/edge/standing"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

const (
	title = "Plumbline report"
	// maxBodyBytes is under GitHub's limit of 65,536. Each list gets a share, and the pending changes the rest.
	maxBodyBytes   = 60_000
	maxListBytes   = 6_000
	maxNameLength  = 100
	maxErrorLength = 2_000
)

// section lists the findings of one status.
type section struct {
	status plan.Status
	head   string
	// urgent sections keep the issue open.
	urgent bool
}

// sections has none for what is waived, since the waivers themselves are listed.
func sections() []section {
	return []section{
		{plan.Held, "✋ Held for an admin", true},
		{plan.Drifted, "❌ Drifted", true},
		{plan.Unknown, "❓ Unknown", true},
		{plan.Pending, "Pending, with someone else", false},
		{plan.Unsupported, "Unsupported", false},
		{plan.OK, "Notes", false},
	}
}

// worstSectionFirst orders the sections by the gravest finding in each.
func worstSectionFirst(groups []plan.FindingGroup) []section {
	worst := map[plan.Status]policy.Severity{}
	for _, g := range groups {
		worst[g.Status] = worst[g.Status].Worst(g.Urgency())
	}
	all := sections()
	slices.SortStableFunc(all, func(a, b section) int { return worst[b.status].Compare(worst[a.status]) })
	return all
}

// bySeverity returns a paragraph that counts the places which need attention, or "" if there are none.
func bySeverity(groups []plan.FindingGroup) string {
	var counts plan.Severities
	for _, g := range groups {
		counts.Add(g.Urgency(), len(g.Places))
	}
	if counts == nil {
		return ""
	}
	return "\n" + counts.Sentence() + "\n"
}

// page words the facts: what needs someone first, then what is only good to know. Equal facts give an equal page.
func (f facts) page() (content, plan.Omitted) {
	var todo []string
	var urgent, rest strings.Builder
	if f.policyIsBroken {
		todo = append(todo, "a broken policy")
	}
	urgent.WriteString(f.rejectionNotice())
	if requests := f.requests(); len(requests) > 0 {
		todo = append(todo, prose.Count(len(requests), "waiver")+" to approve")
		urgent.WriteString(list("✋ Waivers to approve", requests))
	}
	if ending := f.ending(); len(ending) > 0 {
		todo = append(todo, prose.Count(len(ending), "exception")+" about to end")
		urgent.WriteString(list("⏳ Exceptions that end within a week", ending))
	}
	if slices.ContainsFunc(f.rollouts, progress.Rollout.NeedsSomeone) {
		todo = append(todo, "a rollout that has stopped")
	}
	if len(f.rollouts) > 0 {
		urgent.WriteString("\n### Staged rollout\n" + progress.Markdown(f.rollouts, maxListBytes))
	}
	groups := f.current.Findings()
	for _, s := range worstSectionFirst(groups) {
		entries, places := findingEntries(groups, s.status)
		if s.status == plan.Held && dropEnding(entries, " "+store.HowToRelease("it")) {
			s.head += "\n\n" + store.HowToRelease("held changes")
		}
		if !s.urgent {
			rest.WriteString(list(s.head, entries))
		} else if urgent.WriteString(list(s.head, entries)); places > 0 {
			todo = append(todo, prose.Number(places)+" "+string(s.status))
		}
	}
	state := closed
	if len(todo) > 0 {
		state = open
	}
	top := f.headline(todo) + bySeverity(groups) + urgent.String()
	bottom := list("Waivers that have not taken effect", f.unlifted()) + list("Waivers and pauses in force", f.inForce()) +
		rest.String() + f.repairTable() +
		"\n---\n<sub>Plumbline keeps this issue up to date, and closes it when there is nothing to do. " +
		"Comment `/plumbline help` for the commands.</sub>\n"
	changes, cut := f.pendingChanges(maxBodyBytes - len(top) - len(bottom))
	body, omitted := top+changes+bottom, plan.Omitted{}
	maps.Copy(omitted, cut)
	// A hold without a change is shown by its control's entry alone.
	for _, g := range groups {
		if g.Status == plan.Held && !strings.Contains(body, name(g.Control)) {
			for _, place := range g.Places {
				omitted[place] = true
			}
		}
	}
	return content{Title: title, State: state, Body: body}, omitted
}

// headline says that there is nothing to do only of an org that is checked, repaired and read to its end.
func (f facts) headline(todo []string) string {
	org, caveat := escape.Markdown(f.org), ""
	if f.isHalfRead {
		caveat = "\n" + standing.HalfRead + "\n"
	}
	switch {
	case len(todo) > 0:
		return "## " + org + " needs attention: " + strings.Join(todo, ", ") + "\n" + caveat
	case f.isHalfRead:
		return "## ⏳ Still checking " + org + "\n" + caveat
	case f.isOff:
		return "## Nothing is checked in " + org + "\n\nThe policy has no control for this org that is not `off`.\n"
	case f.isPaused:
		return "## ⏸️ Repairs are paused in " + org + "\n\nThe pauses below say where.\n"
	}
	return "## ✅ Nothing to do in " + org + "\n"
}

// dropEnding takes an ending off the entries that have it, and reports whether any did.
func dropEnding(entries []string, ending string) (dropped bool) {
	for i, entry := range entries {
		if rest, had := strings.CutSuffix(entry, ending); had {
			entries[i], dropped = rest, true
		}
	}
	return dropped
}

func (f facts) rejectionNotice() string {
	if f.rejection.Since.IsZero() {
		return ""
	}
	notice := "\n### ⚠️ The newest policy is not in force\n\n" +
		"It has been refused since " + prose.Time(f.rejection.Since) + ". The last good one still holds."
	switch {
	case f.rejection.Message != "":
		return notice + " Mend this:\n\n" + escape.Block("text", prose.Cut(escape.Lines(f.rejection.Message), maxErrorLength))
	case f.policyIsBroken:
		return notice + " The policy's admins can see why on the dashboard, or with `plumbline validate`.\n"
	}
	return notice + "\n"
}

// findingEntries words each finding of a status once, with all the places that have it.
func findingEntries(groups []plan.FindingGroup, status plan.Status) (entries []string, places int) {
	for _, g := range groups {
		if g.Status != status {
			continue
		}
		// Without `org`, a comment on this issue would be about the report's repository alone.
		advice := strings.ReplaceAll(g.Message, "`/plumbline apply`", "`/plumbline apply org`")
		severity := ""
		if g.Urgency() != "" {
			severity = "_" + string(g.Urgency()) + "_ · "
		}
		entries = append(entries, fmt.Sprintf("%s**%s** in %s%s<br>%s",
			severity, name(g.Control), where(g.Places), summarizeChanges(g.Changes), sentence(advice)+escape.Link(g.Link)))
		places += len(g.Places)
	}
	return entries, places
}

// summarizeChanges says in a few words what some changes are about, with the first of their warnings.
func summarizeChanges(changes []plan.Change) string {
	if len(changes) == 0 {
		return ""
	}
	parts, warnings, warning := map[string]bool{}, map[string]bool{}, ""
	for _, change := range changes {
		switch change.Action {
		case plan.Create:
			parts["missing"] = true
		case plan.Delete:
			parts["to be removed"] = true
		case plan.Update:
			for _, difference := range change.Diff {
				parts[name(difference.Path)] = true
			}
		}
		if warning == "" && len(change.Warnings) > 0 {
			warning = "<br>**Before applying:** " + sentence(change.Warnings[0])
		}
		for _, each := range change.Warnings {
			warnings[each] = true
		}
	}
	if len(warnings) > 1 {
		warning += " See " + prose.Count(len(warnings)-1, "more warning") + " under “what would change”."
	}
	return " · " + prose.List(slices.Sorted(maps.Keys(parts)), 3) + warning
}

func where(places []plan.Place) string {
	const few = 3
	var names []string
	for _, place := range places[:min(len(places), few+1)] {
		names = append(names, name(cmp.Or(place.Repo, place.Org)))
	}
	list := strings.Join(names, ", ")
	if len(places) > len(names) {
		list = strings.Join(names[:few], ", ") + " and " + prose.Number(len(places)-few) + " more"
	}
	switch {
	case places[0].Repo == "" && len(names) == 1:
		return "the org " + names[0]
	case places[0].Repo == "":
		return "the orgs " + list
	case len(places) > len(names):
		return prose.Count(len(places), "repository") + " (" + list + ")"
	}
	return list
}

func (f facts) requests() (entries []string) {
	for _, x := range f.exceptions {
		if x.Start.IsZero() {
			entries = append(entries, fmt.Sprintf("**W%d**: %s asks to waive %s for %s%s<br>"+
				"Another admin can start it with `/plumbline approve W%[1]d`.",
				x.ID, name(x.Asker), extent(x), x.Lasts, reason(x)))
		}
	}
	return entries
}

func (f facts) ending() (entries []string) {
	for _, x := range f.exceptions {
		if x.EndsSoon {
			entries = append(entries, fmt.Sprintf("**W%d**: the policy waives %s until %s%s<br>To keep it, give it a later `until`.",
				x.ID, extent(x), prose.Time(x.End), reason(x)))
		}
	}
	return entries
}

func (f facts) unlifted() (entries []string) {
	for _, x := range f.exceptions {
		if x.Unlifted != "" {
			entries = append(entries, fmt.Sprintf("**W%d**: %s wants %s lifted until %s%s<br>%s",
				x.ID, name(x.Asker), extent(x), prose.Time(x.End), reason(x), escape.Message(prose.Cut(x.Unlifted, 300))))
		}
	}
	return entries
}

func (f facts) inForce() (entries []string) {
	for _, x := range f.exceptions {
		until := "until further notice"
		if !x.End.IsZero() {
			until = "until " + prose.Time(x.End)
		}
		if x.Emergency {
			until += ", **in an emergency**"
		}
		switch {
		case x.Start.IsZero() || x.Unlifted != "" || x.EndsSoon:
		case x.Declared != "":
			entries = append(entries, fmt.Sprintf("**W%d**: the policy waives %s %s%s", x.ID, extent(x), until, reason(x)))
		case x.Pause:
			entries = append(entries, fmt.Sprintf("%s paused %s %s%s<br>An admin can end it with `/plumbline resume`.",
				name(x.Asker), extent(x), until, reason(x)))
		default:
			entries = append(entries, fmt.Sprintf("**W%d**: %s has waived %s %s%s<br>End it sooner with `/plumbline unwaive W%[1]d`.",
				x.ID, name(x.Asker), extent(x), until, reason(x)))
		}
	}
	return entries
}

func extent(x store.Exception) string {
	if x.Rule != "" {
		return "the rule " + name(x.Rule) + " of " + name(x.Control) + " in " + name(x.RepoName)
	}
	return cmp.Or(name(x.Control), "every control") + " in " + cmp.Or(name(x.RepoName), "the whole org")
}

func reason(x store.Exception) string {
	if x.Reason == "" {
		return "."
	}
	return ": “" + escape.Markdown(prose.Cut(x.Reason, 200)) + "”"
}

func (f facts) pendingChanges(room int) (string, plan.Omitted) {
	const frame = "\n<details><summary>See what would change (%s)</summary>\n\n%s\n</details>\n"
	pending := f.current.Changes()
	count := pending.Totals().Changes()
	if count == 0 {
		return "", nil
	}
	text, omitted := pending.Fit(max(room-2*len(frame), 1))
	return fmt.Sprintf(frame, prose.Count(count, "change"), text), omitted
}

func (f facts) repairTable() string {
	if len(f.repairs) == 0 {
		return ""
	}
	cell := func(text string) string { return escape.CodeCell(prose.Cut(text, maxNameLength)) }
	var out strings.Builder
	out.WriteString("\n### Latest repairs\n\n| Id | When | Control | Where | Caused by | Restored |\n|---|---|---|---|---|---|\n")
	for _, w := range f.repairs {
		restored := "all of it"
		if w.Change != nil && w.Change.Action == plan.Delete {
			restored = "its absence"
		} else if w.Change != nil && w.Change.Action == plan.Update {
			var paths []string
			for _, difference := range w.Change.Diff {
				paths = append(paths, cell(difference.Path))
			}
			restored = prose.List(paths, 2)
		}
		causedBy := "not known"
		if w.Cause.Actor != "" {
			causedBy = cell(w.Cause.Actor) + ", " + prose.Time(w.Cause.At)
		}
		fmt.Fprintf(&out, "| %s | %s | %s | %s | %s | %s |\n",
			w.ID, prose.Time(w.At), cell(w.Control), cmp.Or(cell(w.Repo), "the org"), causedBy, restored)
	}
	fmt.Fprintf(&out, "\nAn admin can take one back with `/plumbline undo %s`.\n", f.repairs[0].ID)
	return out.String()
}

// list returns a heading with as many entries as fit.
func list(head string, entries []string) string {
	if len(entries) == 0 {
		return ""
	}
	var out strings.Builder
	out.WriteString("\n### " + head + "\n\n")
	for i, entry := range entries {
		if out.Len()+len(entry) > maxListBytes {
			fmt.Fprintf(&out, "- _%s more did not fit. `plumbline plan --all` lists every finding._\n", prose.Number(len(entries)-i))
			break
		}
		out.WriteString("- " + entry + "\n")
	}
	return out.String()
}

func name(text string) string     { return escape.Code(prose.Cut(text, maxNameLength)) }
func sentence(text string) string { return escape.Message(prose.Cut(text, 600)) }
