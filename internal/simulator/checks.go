package simulator

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"time"
)

// A CheckRun is a check on one commit.
type CheckRun struct {
	ID                   int64
	Name, HeadSHA        string
	ExternalID           string
	Status, Conclusion   string
	Title, Summary, Text string
	Annotations          []Annotation

	repo               *Repo
	detailsURL         string
	started, completed time.Time
}

// An Annotation is a check run's note on some lines of a file.
type Annotation struct {
	Path        string `json:"path"`
	StartLine   int    `json:"start_line"`
	EndLine     int    `json:"end_line"`
	StartColumn int    `json:"start_column"`
	EndColumn   int    `json:"end_column"`
	Level       string `json:"annotation_level"`
	Title       string `json:"title"`
	Message     string `json:"message"`
	RawDetails  string `json:"raw_details"`
}

type checkRuns struct{ all []*CheckRun }

func (r *Repo) checkRunsOn(sha string) []*CheckRun {
	return filtered(stateOf[checkRuns](r).all, func(run *CheckRun) bool { return sha == "" || run.HeadSHA == sha })
}

func (r *Repo) checkRun(id int64) *CheckRun {
	return first(stateOf[checkRuns](r).all, func(run *CheckRun) bool { return run.ID == id })
}

// CheckRuns returns the check runs on a commit, or on all for "", oldest first.
func (r *Repo) CheckRuns(sha string) []CheckRun {
	defer r.sim.reading()()
	return mapped(r.checkRunsOn(sha), func(run *CheckRun) CheckRun { return *run })
}

// RerunCheck presses a check run's "Re-run" button.
func (r *Repo) RerunCheck(id int64) {
	defer r.sim.writing()()
	r.checkRun(id).announce("rerequested", r.sim.defaultOwner())
}

// RerunSuite presses "Re-run all checks" on a commit that has some.
func (r *Repo) RerunSuite(sha string) {
	defer r.sim.writing()()
	run := r.checkRunsOn(sha)[0]
	suite := object{"id": run.ID, "head_sha": sha, "head_branch": nil, "pull_requests": run.json()["pull_requests"]}
	if r.branch(r.defaultBranch).sha == sha {
		suite["head_branch"] = r.defaultBranch
	}
	fields := func() object { return object{"check_suite": suite} }
	r.org.emit(event{name: "check_suite", action: "rerequested", repo: r, sender: r.sim.defaultOwner(), fields: fields})
}

func (run *CheckRun) announce(action string, by *account) {
	r := run.repo
	fields := func() object { return object{"check_run": run.json()} }
	r.org.emit(event{name: "check_run", action: action, repo: r, sender: by, fields: fields})
}

func (run *CheckRun) json() object {
	r := run.repo
	self := r.apiURL() + "/check-runs/" + formatID(run.ID)
	// GitHub does not link a check run to a pull request from a fork.
	pulls := filtered(r.pulls(), func(p *Pull) bool { return p.issue.isOpen() && p.headRepo == r && p.head.sha == run.HeadSHA })
	side := func(ref string, tip *commit) object {
		return object{"ref": ref, "sha": tip.sha, "repo": object{"id": r.ID, "url": r.apiURL(), "name": r.name}}
	}
	return object{
		"id": run.ID, "node_id": nodeID("CR", run.ID), "name": run.Name, "head_sha": run.HeadSHA, "external_id": run.ExternalID,
		"url": self, "html_url": r.webURL() + "/runs/" + formatID(run.ID), "details_url": cmp.Or(run.detailsURL, r.sim.URL),
		"status": run.Status, "conclusion": orNull(run.Conclusion),
		"started_at": timestamp(run.started), "completed_at": timestamp(run.completed),
		"check_suite": object{"id": r.checkRunsOn(run.HeadSHA)[0].ID, "head_sha": run.HeadSHA}, "app": r.sim.appJSON(r.sim.app),
		"output": object{
			"title": orNull(run.Title), "summary": orNull(run.Summary), "text": orNull(run.Text),
			"annotations_count": len(run.Annotations), "annotations_url": self + "/annotations",
		},
		"pull_requests": mapped(pulls, func(p *Pull) object {
			return object{
				"id": p.issue.id, "number": p.Number, "url": p.url(), "head": side(p.headRef, p.head), "base": side(p.baseRef, p.base),
			}
		}),
	}
}

func (s *Sim) checkRoutes() {
	const one = repoPattern + "/check-runs/{check_run_id}"
	read, write := needs("checks", "read"), needs("checks", "write")
	s.route("POST /repos/{owner}/{repo}/check-runs", write, createCheckRun)
	s.route("GET /repos/{owner}/{repo}/commits/{ref}/check-runs", read, listCheckRuns)
	s.route("GET /repos/{owner}/{repo}/commits/{ref}/status", needs("statuses", "read"), showCombinedStatus)
	s.route("GET "+one, read, withCheckRun(func(_ *call, run *CheckRun) reply { return ok(run.json()) }))
	s.route("PATCH "+one, write, withCheckRun(func(c *call, run *CheckRun) reply {
		if err := c.changeCheckRun(run); err != nil {
			return malformed(err)
		}
		if run.Status == "completed" {
			run.announce("completed", c.actor)
		}
		return ok(run.json())
	}))
	s.route("GET "+one+"/annotations", read, withCheckRun(func(c *call, run *CheckRun) reply {
		type listed struct {
			Annotation
			Blob string `json:"blob_href"`
		}
		return ok(page(c, run.Annotations, func(a Annotation) listed {
			return listed{a, c.repo.webURL() + "/blob/" + run.HeadSHA + "/" + a.Path}
		}))
	}))
}

func withCheckRun(handle func(*call, *CheckRun) reply) func(*call) reply {
	return func(c *call) reply {
		if run := c.repo.checkRun(c.id("check_run_id")); run != nil {
			return handle(c, run)
		}
		return notFound()
	}
}

func createCheckRun(c *call) reply {
	if c.installation() == nil && !c.isPerson {
		return forbidden("You must authenticate via a GitHub App.")
	}
	in, err := c.decodeObject(keys{"name": aString().required(), "head_sha": aString().required()})
	if err != nil {
		return malformed(err)
	}
	run := &CheckRun{ID: c.sim.nextID(), repo: c.repo, HeadSHA: as[string](in["head_sha"]), Status: "queued", started: time.Now()}
	if c.repo.git().commits[run.HeadSHA] == nil {
		return failure(http.StatusUnprocessableEntity, "No commit found for SHA: "+run.HeadSHA)
	}
	if err := c.changeCheckRun(run); err != nil {
		return malformed(err)
	}
	runs := stateOf[checkRuns](c.repo)
	runs.all = append(runs.all, run)
	run.announce("created", c.actor)
	return created(run.json())
}

func checkRunKeys() keys {
	// The description counts characters, but GitHub counts bytes.
	upTo := func(size int) schema {
		fits := func(v any) bool { return len(as[string](v)) <= size }
		return aString().such(fits, fmt.Sprintf("exceeds a maximum bytesize of %d", size))
	}
	position := anInteger(1, 1<<31)
	annotation := anObject(keys{
		"path": aString().required(), "start_line": position.required(), "end_line": position.required(),
		"start_column": position.optional(), "end_column": position.optional(), "title": upTo(255).optional(),
		"annotation_level": anyOf("notice", "warning", "failure").required(),
		"message":          upTo(64 << 10).required(), "raw_details": upTo(64 << 10).optional(),
	}).such(func(v any) bool {
		a := as[object](v)
		return a["start_line"] == a["end_line"] || a["start_column"] == nil && a["end_column"] == nil
	}, "has columns, but spans several lines")
	return keys{
		"name": aString().optional(), "external_id": aString().optional(), "details_url": aString().optional(),
		"status":     anyOf("queued", "in_progress", "completed").optional(),
		"conclusion": anyOf("action_required", "cancelled", "failure", "neutral", "success", "skipped", "timed_out").optional(),
		"output": anObject(keys{
			"title": aString().required(), "summary": upTo(65535).required(), "text": upTo(65535).optional(),
			"annotations": aList(annotation).
				such(func(v any) bool { return len(as[[]any](v)) <= 50 }, "has more than 50 items").optional(),
		}).optional(),
	}
}

// changeCheckRun adds the request's annotations to the earlier ones. It changes nothing when it fails.
func (c *call) changeCheckRun(run *CheckRun) error {
	in, err := c.decodeObject(checkRunKeys())
	if err != nil {
		return err
	}
	next, output := *run, as[object](in["output"])
	for field, given := range map[*string]any{
		&next.Name: in["name"], &next.ExternalID: in["external_id"], &next.detailsURL: in["details_url"],
		&next.Status: in["status"], &next.Conclusion: in["conclusion"],
		&next.Title: output["title"], &next.Summary: output["summary"], &next.Text: output["text"],
	} {
		if given != nil {
			*field = as[string](given)
		}
	}
	switch {
	case in["conclusion"] != nil:
		next.Status, next.completed = "completed", time.Now()
	case next.Status != "completed":
		next.Conclusion, next.completed = "", time.Time{}
	case next.Conclusion == "":
		return fmt.Errorf("%q wasn't supplied", "conclusion")
	}
	var annotations []Annotation
	if err := json.Unmarshal(mustJSON(output["annotations"]), &annotations); err != nil {
		return err
	}
	next.Annotations = slices.Concat(next.Annotations, annotations)
	*run = next
	return nil
}

// listCheckRuns lists the newest first, and by default only the latest of each name.
func listCheckRuns(c *call) reply {
	at := c.repo.resolve(c.param("ref"))
	if at == nil {
		return failure(http.StatusUnprocessableEntity, "No commit found for SHA: "+c.param("ref"))
	}
	runs, seen := c.repo.checkRunsOn(at.sha), map[string]bool{}
	slices.Reverse(runs)
	runs = filtered(runs, func(run *CheckRun) bool {
		isSuperseded := seen[run.Name] && c.query.Get("filter") != "all"
		seen[run.Name] = true
		return !isSuperseded && c.allows("check_name", run.Name) &&
			c.allows("status", run.Status) && c.allows("app_id", formatID(c.sim.AppID))
	})
	return ok(object{"total_count": len(runs), "check_runs": page(c, runs, (*CheckRun).json)})
}
