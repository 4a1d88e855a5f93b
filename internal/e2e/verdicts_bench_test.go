package e2e

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

const (
	quarterRepos  = 10_000
	quarterPolicy = `
		version: 1
		mode: enforce
		orgs: [acme]
		rulesets:
		- {name: base, about: {satisfies: [A, B]}, target: push, rules: [{type: max_file_size, parameters: {max_file_size: 50}}]}
		- {name: tags, about: {satisfies: [B]}, target: tag, conditions: {ref_name: {include: ["~ALL"]}}, rules: [{type: deletion}]}
		- {name: signed, conditions: {ref_name: {include: ["~ALL"]}}, rules: [{type: required_signatures}]}
		- {name: reviews, about: {satisfies: [C]}, level: repo, conditions: {ref_name: {include: ["~DEFAULT_BRANCH"]}},
		   rules: [{type: deletion}, {type: pull_request, parameters: {required_approving_review_count: 2}}]}
		repositories: [{name: merging, about: {satisfies: [D]}, settings: {delete_branch_on_merge: true}}]`
)

// quarter writes the journal of a large org. Its writes are copies of those that the binary made in one repository.
type quarter struct {
	w      *world
	tx     *store.Tx
	writes []store.Entry
}

func (q quarter) add(e store.Entry, id string, repo int64) int64 {
	e.Place = plan.Place{Org: "acme", Control: id}
	if repo != 0 {
		e.Repo, e.RepoID = fmt.Sprint("service-", repo), 1e6+repo
	}
	seq, err := q.tx.Append(q.w.t.Context(), q.writes[0].OrgID, e)
	must(q.w.t, err)
	return seq
}

func (q quarter) write(like store.Entry, repo int64, reason store.Reason) {
	intent := like
	if intent.Reason = reason; reason == store.ForRepair {
		intent.Cause, intent.Since = store.Cause{Actor: "mallory", Event: "repository_ruleset", At: time.Now()}, time.Now()
	}
	q.add(store.Entry{Type: store.Outcome, Ref: q.add(intent, like.Control, repo), Result: store.Applied}, like.Control, repo)
}

func (q quarter) selection(id string, repo int64, change store.SelectionChange) {
	e := store.Entry{Type: store.SelectionChanged, Selection: &change, Message: "tier changed", Cause: store.Cause{Actor: "olive"}}
	q.add(e, id, repo)
}

func (q quarter) fill() {
	inRepos := slices.DeleteFunc(slices.Clone(q.writes), func(write store.Entry) bool { return write.RepoID == 0 })
	inOrg := slices.DeleteFunc(slices.Clone(q.writes), func(write store.Entry) bool { return write.RepoID != 0 })
	for repo := int64(1); repo <= quarterRepos; repo++ {
		// Repositories that arrive one by one make the longest journal.
		q.add(store.Entry{Type: store.RepoChanged, Repos: &store.RepoChange{Action: store.RepoArrived}}, "", repo)
		for _, write := range q.writes {
			q.selection(write.Control, repo, store.SelectionChange{Was: store.Absent, State: store.Covered, Origin: store.FromRepo})
		}
		for _, write := range inRepos {
			q.write(write, repo, store.ForRollout)
		}
	}
	for repo := int64(1); repo <= quarterRepos; repo++ {
		like := inRepos[repo/2%2]
		if repo%2 == 0 {
			q.write(like, repo, store.ForRepair)
		}
		if repo%10 == 0 {
			q.selection(like.Control, repo, store.SelectionChange{Was: store.Covered, State: store.Unselected, Origin: store.FromRepo})
			q.selection(like.Control, repo, store.SelectionChange{Was: store.Unselected, State: store.Covered, Origin: store.FromRepo})
		}
		if repo%20 == 0 {
			x := store.Exception{ID: repo, Control: like.Control, Repo: 1e6 + repo, Start: time.Now(), ClosedAt: time.Now()}
			q.add(store.Entry{Type: store.Excepted, Exception: &x}, like.Control, repo)
		}
		if repo%1000 == 0 {
			q.write(inOrg[repo/1000%3], 0, store.ForRepair)
		}
		if repo%3000 == 0 {
			q.add(store.Entry{Type: store.Unwatched, Since: time.Now().Add(-time.Second), Message: "No server was running."}, "", 0)
		}
	}
}

// BenchmarkEvidenceOfAQuarter reports the processor time and the peak memory of the binary. It needs Linux.
func BenchmarkEvidenceOfAQuarter(b *testing.B) {
	w := newWorld(b)
	w.AddOrg("acme", simulator.Enterprise).Install().AddRepo("web", simulator.RepoSpec{Visibility: "private"})
	w.Policy(quarterPolicy).Converge()
	intents, err := w.Store().Entries(b.Context(), store.Filter{Types: []store.EntryType{store.Intent}})
	must(b, err)
	must(b, w.Store().Update(b.Context(), func(tx *store.Tx) error {
		quarter{w, tx, intents}.fill()
		return nil
	}))
	w.closeStores()
	for _, by := range []string{"all", "repo", "requirement"} {
		for _, format := range []string{"markdown", "json", "csv"} {
			args := []string{"evidence", "--since=90d", "--format=" + format}
			if by != "all" {
				args = append(args, "--by="+by)
			}
			b.Run(by+"/"+format, func(b *testing.B) {
				for b.Loop() {
					measureCommand(b, w, args)
				}
			})
		}
	}
}

type byteCounter int

func (c *byteCounter) Write(p []byte) (int, error) {
	*c += byteCounter(len(p))
	return len(p), nil
}

// measureCommand samples the peak memory, since the figure that the kernel gives at the end includes this process's own.
func measureCommand(b *testing.B, w *world, args []string) {
	var printed byteCounter
	cmd := w.command(b.Context(), args...)
	cmd.Stdout, cmd.Stderr = &printed, os.Stderr
	must(b, cmd.Start())
	ended, peak := make(chan error), 0
	go func() { ended <- cmd.Wait() }()
	for ticks := time.Tick(5 * time.Millisecond); ; {
		select {
		case <-ticks:
			status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", cmd.Process.Pid))
			_, rest, _ := strings.Cut(string(status), "VmHWM:")
			_, _ = fmt.Sscan(rest, &peak) // The last figure stands once the process has ended.
		case err := <-ended:
			must(b, err)
			b.ReportMetric((cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()).Seconds(), "cpu-s")
			b.ReportMetric(float64(peak)*1024/1e6, "peak-MB")
			b.ReportMetric(float64(printed)/1e6, "printed-MB")
			return
		}
	}
}
