package file_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/controltest"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/kinds/file"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/policy"
)

const (
	security   = "docs/SECURITY.md"
	codeowners = ".github/CODEOWNERS"
	isOpen     = "pending: is open"
)

type files = map[string]string

// bench has one entry, and a repository with a commit.
type bench struct {
	*controltest.Bench
	t    *testing.T
	repo *simulator.Repo
	keys string
}

func load(t *testing.T, entries, source string) *policy.Org {
	t.Helper()
	loaded, problems := policy.LoadFiles(map[string][]byte{
		"plumbline.yml": []byte("version: 1\nmode: enforce\norgs: [acme]\nfiles: [" + entries + "]"),
		"source":        []byte(source), "other": []byte("other\n"),
	}, "plumbline.yml")
	if err := problems.Err(); err != nil {
		t.Fatal(err)
	}
	return loaded.For("acme")
}

func start(t *testing.T, path, when, source string) *bench {
	t.Helper()
	keys := fmt.Sprintf("{name: a, path: %q, when: %s, source: source}", path, when)
	b := &bench{Bench: controltest.New(t, file.Driver(), load(t, keys, source)), t: t, keys: keys}
	b.repo = b.Org.AddRepo("web")
	b.repo.Push(files{"README.md": "hello\n", "docs/index.md": "index\n"})
	b.EnterRepo(b.repo)
	return b
}

// proposed is start, with the pull request open.
func proposed(t *testing.T, when string) (*bench, *simulator.Pull) {
	t.Helper()
	b := start(t, security, when, "v1\n")
	b.Converge()
	return b, b.repo.Pulls()[0]
}

func (b *bench) edit(source string) {
	b.Input.Policy = load(b.t, b.keys, source)
	b.Input.Spec = file.Driver().Declared(b.Input.Policy)[0].Spec
}

// expectNoChange wants these findings, with the memory and without it.
func (b *bench) expectNoChange(findings ...string) {
	b.t.Helper()
	b.ExpectChanges(b.Expect(findings...), "")
	b.Input.Memory = nil
	b.ExpectChanges(b.Expect(findings...), "")
}

// expectPulls wants "open" or "closed" for each pull request, and a content on the last one's branch.
func (b *bench) expectPulls(content string, states ...string) {
	b.t.Helper()
	var got []string
	var branch string
	for _, pull := range b.repo.Pulls() {
		got, branch = append(got, b.repo.Issue(pull.Number).State), pull.Branch()
	}
	if has := b.repo.File(branch, security); !slices.Equal(got, states) || has != content {
		b.t.Errorf("pull requests %q with %q, want %q with %q", got, has, states, content)
	}
}

func (b *bench) close(pull *simulator.Pull) {
	b.Sim.As("dana").Patch(fmt.Sprint(b.repo.Path(), "/pulls/", pull.Number), `{"state": "closed"}`)
}

func (b *bench) deleteBranch(pull *simulator.Pull) {
	b.Sim.As("dana").Delete(b.repo.Path() + "/git/refs/heads/" + pull.Branch())
}

type gitCommit struct {
	Message      string
	Verification struct{ Verified bool }
}

func (b *bench) commitAt(sha string) (commit gitCommit) {
	b.t.Helper()
	if err := b.Sim.Get(b.repo.Path() + "/git/commits/" + sha).Decode(&commit); err != nil {
		b.t.Fatal(err)
	}
	return commit
}

func TestAPullRequestIsOpenedOnceAndSigned(t *testing.T) {
	t.Parallel()
	b := start(t, security, "missing", "v1\n")
	main, change := b.repo.Head("main"), b.Compare().Changes[0]
	b.ExpectRequests(6)
	b.Make(change)
	b.ExpectRequests(6 + 7 + 4)
	b.Make(change)
	b.expectNoChange(isOpen)
	b.ExpectRequests(7)
	b.expectPulls("v1\n", "open")
	pull := b.repo.Pulls()[0]
	if b.repo.Head("main") != main || !b.commitAt(pull.Head()).Verification.Verified {
		t.Error("the default branch has moved, or the commit is not signed")
	}

	pull.Merge()
	b.expectNoChange()
	b.ExpectRequests(4)
	if b.repo.File("", security) != "v1\n" || b.repo.File("", "docs/index.md") == "" || b.BatchTrust() != control.TrustShown {
		t.Error("the merge has lost a file, or a batch does not show it")
	}
	b.repo.Commit(simulator.Commit{Remove: []string{security}})
	b.Converge()
	b.expectPulls("v1\n", "closed", "open")
}

func TestAnInterruptedProposalGoesOn(t *testing.T) {
	t.Parallel()
	for _, step := range []string{"git/trees", "git/commits", "git/refs", "pulls"} {
		for _, afterWrite := range []bool{false, true} {
			b := start(t, security, "missing", "v1\n")
			b.Sim.Fail("POST */"+step, 1, simulator.Failure{Status: 502, AfterWrite: afterWrite})
			if b.Apply(b.Compare().Changes[0]) == nil {
				t.Errorf("the failure of %s went unnoticed", step)
			}
			b.Converge()
			b.expectPulls("v1\n", "open")
		}
	}
}

func TestAnEditedSourceUpdatesThePullRequest(t *testing.T) {
	t.Parallel()
	b, pull := proposed(t, "missing")
	b.edit("v2\n")
	update := b.Converge().Changes[0]
	b.expectPulls("v2\n", "open")
	if !b.commitAt(pull.Head()).Verification.Verified {
		t.Error("the update is not signed")
	}
	b.Make(update.Inverse())
	b.expectPulls("v1\n", "open")
}

func TestAConflictWithTheDefaultBranchIsResolved(t *testing.T) {
	t.Parallel()
	for _, needsWorkflows := range []bool{false, true} {
		b, pull := proposed(t, "different")
		b.Sim.Configure(func(o *simulator.Options) { o.Quirks.BranchMovesNeedWorkflows = needsWorkflows })
		b.repo.Push(files{".github/workflows/ci.yml": "on: push\n"})
		b.expectNoChange(isOpen)
		b.repo.Commit(simulator.Commit{Executables: files{security: "theirs\n"}})
		if needsWorkflows {
			b.ExpectRefusal(b.Compare().Changes[0], "`workflows: write`")
			b.Grant("workflows", "write")
		}
		b.Converge()
		b.expectNoChange(isOpen)
		pull.Merge()
		b.expectNoChange()
		docs := string(b.Sim.Get(b.repo.Path() + "/git/trees/main:docs").Body)
		if b.repo.File("", ".github/workflows/ci.yml") == "" || !strings.Contains(docs, "100755") {
			t.Errorf("the workflow or the file's mode is lost: %s", docs)
		}
	}
}

func TestABranchIsNeverOverwrittenOnceAPersonHasPushed(t *testing.T) {
	t.Parallel()
	// rewrite puts another commit with the same message in place of Plumbline's.
	rewrite := func(b *bench, pull *simulator.Pull, by, content string) {
		b.repo.ForcePush(pull.Branch(), b.repo.Commit(simulator.Commit{
			Branch: "scratch", By: by, Message: b.commitAt(pull.Head()).Message, Files: files{security: content},
		}))
	}
	for name, push := range map[string]func(*bench, *simulator.Pull){
		"a commit": func(b *bench, pull *simulator.Pull) {
			b.repo.Commit(simulator.Commit{Branch: pull.Branch(), By: "dana", Files: files{"notes": "mine\n"}})
		},
		"an amendment": func(b *bench, pull *simulator.Pull) { rewrite(b, pull, b.Sim.Bot(), "mine\n") },
		"a copy":       func(b *bench, pull *simulator.Pull) { rewrite(b, pull, "dana", "v1\n") },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b, pull := proposed(t, "missing")
			b.edit("v2\n")
			planned := b.Compare().Changes[0]
			push(b, pull)
			theirs := pull.Head()
			b.ExpectRefusal(planned, "has changed since")
			b.expectNoChange("drifted: Someone has pushed")
			b.edit("v1\n")
			b.expectNoChange(isOpen)
			b.edit("v2\n")
			b.close(pull)
			b.expectNoChange("drifted: Someone has pushed")
			if b.repo.Head(pull.Branch()) != theirs {
				t.Error("the branch has moved")
			}
			b.deleteBranch(pull)
			b.Converge()
			b.expectPulls("v2\n", "closed", "open")
		})
	}
}

func TestAPushInTheMidstOfAnUpdateSurvives(t *testing.T) {
	t.Parallel()
	for _, closes := range []bool{false, true} {
		b, pull := proposed(t, "missing")
		if closes {
			b.close(pull)
		}
		b.edit("v2\n")
		b.Sim.Intercept(func(r simulator.Request) *simulator.Failure {
			if r.Matches("POST */git/commits") {
				b.repo.Commit(simulator.Commit{Branch: pull.Branch(), By: "dana", Files: files{security: "mine\n"}})
			}
			return nil
		})
		if err := b.Apply(b.Compare().Changes[0]); err == nil || b.repo.File(pull.Branch(), security) != "mine\n" {
			t.Errorf("the push was overwritten (%v)", err)
		}
	}
}

func TestAClosedPullRequestWaitsForAnotherSource(t *testing.T) {
	t.Parallel()
	for _, deletesBranch := range []bool{false, true} {
		b := start(t, security, "missing", "v1\n")
		opening, pull := b.Converge().Changes[0], b.repo.Pulls()
		b.close(pull[0])
		if deletesBranch {
			b.deleteBranch(pull[0])
		}
		b.repo.Push(files{"README.md": "later\n"})
		b.expectNoChange("drifted: was closed unmerged")
		b.ExpectRefusal(opening, "has changed since")
		b.edit("v2\n")
		b.Converge()
		b.expectPulls("v2\n", "closed", "open")
	}
}

func TestANeedlessPullRequestIsWithdrawn(t *testing.T) {
	t.Parallel()
	b, _ := proposed(t, "missing")
	b.repo.Push(files{security: "their own\n"})
	if b.BatchTrust() != 0 {
		t.Error("a batch hides the open pull request")
	}
	withdrawal := b.Converge().Changes[0]
	b.expectPulls("", "closed")
	b.Make(withdrawal.Inverse())
	b.expectPulls("v1\n", "closed", "open")
	b.Converge()
	b.repo.Commit(simulator.Commit{Remove: []string{security}})
	b.Converge()
	b.expectPulls("v1\n", "closed", "closed", "open")
}

func TestUndoKeepsWhatPeopleHaveDone(t *testing.T) {
	t.Parallel()
	b := start(t, security, "missing", "v1\n")
	undo := b.RoundTrip().Changes[0].Inverse()
	b.Converge()
	pull := b.repo.Pulls()[1]
	b.repo.Commit(simulator.Commit{Branch: pull.Branch(), By: "dana", Files: files{security: "mine\n"}})
	b.Make(undo)
	b.expectPulls("mine\n", "closed", "closed")
	b.ExpectRefusal(undo, "no longer open")
}

func TestWhatNoPullRequestCanFixIsAFinding(t *testing.T) {
	t.Parallel()
	for want, commit := range map[string]simulator.Commit{
		"only in letter case": {Files: files{"docs/security.md": "x"}},
		"`docs` is no direct": {Remove: []string{"docs/index.md"}, Files: files{"docs": "x"}},
		"a directory":         {Files: files{security + "/x": "x"}},
		"a symbolic link":     {Symlinks: files{security: "../README.md"}},
	} {
		b := start(t, security, "different", "v1\n")
		b.repo.Commit(commit)
		b.expectNoChange("drifted: " + want)
	}
	b := start(t, security, "missing", "v1\n")
	b.keys += ", {name: b, path: " + security + ", source: other}"
	b.edit("v1\n")
	b.expectNoChange("drifted: file/b wants other content")
	b.keys = "{name: a, path: " + security + "}"
	b.edit("")
	b.expectNoChange("drifted: is missing")
	b.EnterRepo(b.Org.AddRepo("empty"))
	b.expectNoChange("drifted: The repository is empty")
}

func TestA404IsNoMissingFile(t *testing.T) {
	t.Parallel()
	b := start(t, security, "missing", "v1\n")
	b.repo.Push(files{security: "their own\n"})
	b.Compare()
	for _, read := range b.Sim.Requests() {
		stop := b.Sim.Fail(read.String(), simulator.Always, simulator.Failure{Status: 404})
		if _, err := b.Try(); err == nil {
			t.Errorf("a 404 for %s is no error", read)
		}
		stop()
	}
}

func TestCodeownersIsCheckedByGitHub(t *testing.T) {
	t.Parallel()
	b := start(t, codeowners, "missing", "# All\n* @acme/web\n")
	b.Converge()
	b.expectNoChange("drifted: proposed `.github/CODEOWNERS`, and skips such lines. It says: Unknown owner on line 2", isOpen)
	b.repo.Pulls()[0].Merge()
	b.expectNoChange("drifted: 1 error in `.github/CODEOWNERS`")
	if b.BatchTrust() != 0 {
		t.Error("a batch hides the error")
	}
	b.repo.AddTeam("web", "write")
	b.expectNoChange()
	if b.BatchTrust() != control.TrustShown {
		t.Error("the batch is not believed")
	}
}

func TestOnlyTheFirstCodeownersCounts(t *testing.T) {
	t.Parallel()
	const ours, theirs = "* ours@acme.example\n", "* theirs@acme.example\n"
	for _, c := range []struct {
		path, when, has, finding, warning string
	}{
		{path: codeowners, when: "missing", has: "docs/CODEOWNERS"},
		{path: codeowners, when: "different", has: "CODEOWNERS", warning: "GitHub ignores `CODEOWNERS`"},
		{path: "CODEOWNERS", when: "different", has: codeowners, finding: "GitHub reads `.github/CODEOWNERS`"},
	} {
		b := start(t, c.path, c.when, ours)
		b.repo.Push(files{c.has: theirs})
		if c.finding != "" {
			b.repo.Push(files{c.path: ours})
		}
		result := b.Compare()
		got := fmt.Sprint(result.Findings, result.Changes)
		if !strings.Contains(got, c.finding+c.warning) || (len(result.Changes) > 0) != (c.warning != "") {
			t.Errorf("%+v: %s", c, got)
		}
		if believed := b.BatchTrust() > 0; believed != (c.finding+c.warning == "") {
			t.Errorf("%+v: believing the batch is %v", c, believed)
		}
	}
}

func TestABatchIsBelievedOnlyWithTheRightContent(t *testing.T) {
	t.Parallel()
	const path = "docs/für #1 & 100%.md"
	b := start(t, path, "different", "v1\n")
	for _, quirks := range []simulator.Quirks{{}, {MissingFileIsAnError: true}} {
		b.Sim.Configure(func(o *simulator.Options) { o.Quirks = quirks })
		for content, want := range map[string]time.Duration{"v1\n": control.TrustShown, "v0\n": 0} {
			b.repo.Push(files{path: content})
			if got := b.BatchTrust(); got != want {
				t.Errorf("with %q the trust is %v", content, got)
			}
		}
		b.repo.Commit(simulator.Commit{Remove: []string{path}})
		if b.BatchTrust() != 0 {
			t.Error("a missing file is in line")
		}
	}
	b.RoundTrip()
}

func TestAWorkflowNeedsItsOwnPermission(t *testing.T) {
	t.Parallel()
	b := start(t, ".github/workflows/scan.yml", "missing", "on: push\n")
	warnings := b.RoundTrip().Changes[0].Warnings
	b.Grant("workflows", "")
	b.ExpectRefusal(b.Compare().Changes[0], "`workflows: write`")
	if len(warnings) != 1 {
		t.Errorf("the preview warns of %q", warnings)
	}
}

func TestAPullRequestWaitsForRoomWithinTheLimit(t *testing.T) {
	t.Parallel()
	b := start(t, security, "missing", "v1\n")
	options := github.Options{Host: b.Clients.GitHub.Host(), ContentPerHour: 7}
	b.Clients.GitHub = github.NewTokenClient(b.Org.InstallationToken(), options)
	b.Converge()
	b.edit("v2\n")
	change := b.Compare().Changes[0]
	b.Sim.ResetRequests()
	problem, _ := b.Apply(change).(*control.Problem) //nolint:errorlint // It is not wrapped.
	if problem == nil || problem.Status != plan.Pending || time.Until(problem.Until) < 50*time.Minute {
		t.Errorf("got %+v", problem)
	}
	b.ExpectRequests(0)
}

func TestOnlyEventsThatConcernAFileCauseACheck(t *testing.T) {
	t.Parallel()
	specs := []json.RawMessage{file.Driver().Declared(load(t, "{name: a, path: "+codeowners+"}", ""))[0].Spec}
	const main = `"ref": "refs/heads/main", "repository": {"default_branch": "main"}, `
	all, named := []control.Trigger{{}}, []control.Trigger{{Resource: codeowners}}
	events := file.Driver().Describe().Events
	for payload, want := range map[string][]control.Trigger{
		main + `"commits": [{"modified": ["main.go"]}]`:                          nil,
		main + `"commits": [{}, {"removed": ["docs/CODEOWNERS"]}]`:               named,
		main + `"forced": true`:                                                  all,
		main + `"created": true`:                                                 all,
		`"ref": "refs/heads/draft", "commits": [{"added": ["docs/CODEOWNERS"]}]`: nil,
		`"ref": "refs/heads/plumbline/x", "deleted": true`:                       all,
		`"pull_request": {"head": {"ref": "plumbline/x"}}`:                       all,
		`"pull_request": {"head": {"ref": "draft"}}`:                             nil,
	} {
		event := events[strings.Count(payload, "pull_request")]
		if got, err := event.RouteBySpecs("closed", []byte("{"+payload+"}"), specs); err != nil || fmt.Sprint(got) != fmt.Sprint(want) {
			t.Errorf("%s: got %v (%v), want %v", payload, got, err, want)
		}
	}
}

func TestAnEditThatAsksForLessIsNamed(t *testing.T) {
	t.Parallel()
	spec := func(keys, source string) json.RawMessage {
		return file.Driver().Declared(load(t, "{name: a, source: source, "+keys+"}", source))[0].Spec
	}
	strict := spec("path: a, when: different", "v1")
	for keys, want := range map[string]string{
		"path: a, when: different": "", "path: a": "`when`", "path: b, when: different": "`path`",
	} {
		got := strings.Join(file.Driver().Weakens(strict, spec(keys, "v2")), "")
		if !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("%s: %q", keys, got)
		}
	}
}
