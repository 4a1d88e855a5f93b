// Package checkrun writes the Plumbline check on a commit.
package checkrun

import (
	"context"
	"fmt"
	"io/fs"
	"net/http"
	"path"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/github/gitfs"
	"github.com/plumbline-app/plumbline/policy"
)

// Name is what a ruleset calls the check, to require it.
const Name = "Plumbline"

const (
	// LargestSummary is under GitHub's limit of 65,535 bytes.
	LargestSummary = 65_000
	maxAnnotations = 50
	maxListBytes   = 12_000
)

// The conclusions. A required check passes with Success and with Neutral.
const (
	Success   = "success"
	Neutral   = "neutral"
	Failure   = "failure"
	Cancelled = "cancelled"
)

// Result is what a check says. Without a conclusion it is in progress.
type Result struct {
	Conclusion string `json:"conclusion,omitempty"`
	Output     Output `json:"output"`
}

// Output is what people read. The summary is Markdown.
type Output struct {
	Title       string       `json:"title"`
	Summary     string       `json:"summary"`
	Annotations []annotation `json:"annotations,omitempty"`
}

type annotation struct {
	Path      string `json:"path"`
	StartLine int    `json:"start_line"`
	EndLine   int    `json:"end_line"`
	Level     string `json:"annotation_level"`
	Message   string `json:"message"`
}

// New returns a result without annotations.
func New(conclusion, title, summary string) Result {
	return Result{conclusion, Output{Title: title, Summary: summary}}
}

// Invalid is the result for a policy in dir that has errors. consequence is Markdown that says what follows from them.
func Invalid(dir string, problems policy.Problems, consequence string) Result {
	title := "The policy has " + prose.Count(len(problems)-len(problems.Warnings()), "error")
	return New(Failure, title, consequence+"\n").With(dir, problems)
}

// With adds problems of the policy in dir: to the summary, and on their lines. Errors go first.
func (r Result) With(dir string, problems policy.Problems) Result {
	if len(problems) == 0 {
		return r
	}
	errs := slices.DeleteFunc(slices.Clone(problems), func(p policy.Problem) bool { return p.Warning })
	var list strings.Builder
	for i, p := range append(errs, problems.Warnings()...) {
		level, label := "failure", "Error"
		if p.Warning {
			level, label = "warning", "Advice"
		}
		file, message := path.Join(dir, p.File), prose.Cut(p.Message, 600)
		if i == maxAnnotations || list.Len() > maxListBytes {
			fmt.Fprintf(&list, "- _%s more did not fit. `plumbline validate` lists them all._\n", prose.Number(len(problems)-i))
			break
		}
		if fs.ValidPath(file) {
			line := max(p.Line, 1)
			r.Output.Annotations = append(r.Output.Annotations, annotation{file, line, line, level, escape.Terminal(message)})
		}
		position := fmt.Sprintf("%s:%d:%d", prose.Cut(file, 200), p.Line, p.Column)
		fmt.Fprintf(&list, "- **%s** at %s: %s\n", label, escape.Code(position), escape.Message(message))
	}
	r.Output.Summary += "\n### In the files\n\n" + list.String()
	return r
}

type run struct {
	Result
	ID         int64  `json:"id,omitempty"`
	Name       string `json:"name,omitempty"`
	Commit     string `json:"head_sha,omitempty"`
	ExternalID string `json:"external_id,omitempty"`
	Status     string `json:"status"`
}

func newRun(result Result) run {
	if result.Conclusion == "" {
		return run{Result: result, Status: "in_progress"}
	}
	return run{Result: result, Status: "completed"}
}

// Put makes the commit's check with that key say a result. A check that is completed stays as it is,
// so a request whose answer was lost can be repeated.
func Put(ctx context.Context, repo gitfs.Repo, commit, key string, result Result) error {
	return PutNamed(ctx, repo, Name, commit, key, result)
}

// PutNamed is [Put] for a check of another name.
func PutNamed(ctx context.Context, repo gitfs.Repo, name, commit, key string, result Result) error {
	runsPath := repo.Path("/commits/%s/check-runs?check_name=%s&filter=all", commit, name)
	runs, err := github.ListIn[run](ctx, repo.Client, runsPath, "check_runs")
	if err != nil {
		return err
	}
	body := newRun(result)
	switch i := slices.IndexFunc(runs, func(r run) bool { return r.ExternalID == key }); {
	case i < 0:
		body.Name, body.Commit, body.ExternalID = name, commit, key
		return repo.Client.Send(ctx, http.MethodPost, repo.Path("/check-runs"), body)
	case runs[i].Status == "completed":
		return nil
	default:
		return repo.Client.Send(ctx, http.MethodPatch, repo.Path("/check-runs/%d", runs[i].ID), body)
	}
}
