package simulator_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

type files = map[string]string

func TestFilesAreReadAtACommit(t *testing.T) {
	t.Parallel()
	c, org := installed(t, simulator.Team)
	repo := org.AddRepo("web")
	at := repo.Path()
	c.get(at + "/git/ref/heads/main").want(409)
	first := repo.Commit(simulator.Commit{Files: files{"a/b/hello.txt": "hello\n", "gone": "x"}, Symlinks: files{"link": "gone"}})
	second := repo.Commit(simulator.Commit{Files: files{"a/b/hello.txt": "bye"}, Remove: []string{"gone"}})

	const helloAsGitNamesIt = "ce013625030ba8dba906f756967f9e9ca394464a"
	c.get(at+"/git/ref/heads/main").want(200, second)
	c.get(at+"/branches/main").want(200, second)
	c.get(at+"/git/commits/"+second).want(200, first)
	c.get(at+"/commits/main").want(200, `"status":"removed"`)
	equal(t, "sha", string(c.do("GET "+at+"/commits/HEAD", "", "Accept", "application/vnd.github.sha").Body), second)
	c.get(at+"/git/trees/"+first).want(200, `"path":"a"`, `"mode":"120000"`, "!hello.txt")
	c.get(at+"/git/trees/"+first+"?recursive=1").want(200, `"path":"a/b/hello.txt"`, helloAsGitNamesIt, `"truncated":false`)
	c.get(at+"/git/trees/main:a/b").want(200, `"path":"hello.txt"`)
	c.get(at+"/git/blobs/"+helloAsGitNamesIt).want(200, `"content":"aGVsbG8K\n"`)
	c.get(at+"/contents/a/b/hello.txt?ref="+first).want(200, "aGVsbG8K")
	c.get(at+"/contents/a").want(200, `"path":"a/b"`)
	c.get(at+"/contents/link").want(200, `"target":"gone"`)
	c.get(at + "/contents/gone").want(404)
	c.do("GET "+at+"/contents/a/b/hello.txt", "", "Accept", "application/vnd.github.raw+json").want(200, "bye")
	c.get(at+"/compare/"+first+"..."+second).want(200, `"status":"ahead"`)
}

func TestAPullRequestFromAForkIsMerged(t *testing.T) {
	t.Parallel()
	c, org := installed(t, simulator.Team)
	repo := org.AddRepo("web")
	repo.Push(files{"policy": "1", "other": "1"})
	fork := repo.Fork(c.sim.AddPersonalAccount("mona"))
	fork.Commit(simulator.Commit{Branch: "idea", Files: files{"policy": "2"}})
	pull := repo.OpenPull(simulator.PullSpec{Branch: "idea", Fork: fork, By: "mona"})
	head := fork.Commit(simulator.Commit{Branch: "idea", Files: files{"new": "3"}})
	repo.Push(files{"other": "2"})

	c.get("/repos/acme/web/pulls").want(200, head)
	c.get("/repos/acme/web/pulls/1").want(200, `"fork":true`, `"changed_files":2`, `"mergeable":true`)
	c.get("/repos/acme/web/pulls/1/files").want(200, `"policy"`, `"new"`, `!"other"`)
	c.get("/repos/acme/web/issues/1").want(200, "pull_request")
	c.get("/repos/acme/web/contents/new?ref=" + head).want(200)
	c.get("/repos/acme/web/contents/new").want(404)

	repo.Commit(simulator.Commit{Branch: "rival", Files: files{"policy": "4"}})
	repo.OpenPull(simulator.PullSpec{Branch: "rival"})
	equal(t, "merge commit", pull.Merge(), repo.Head("main"))
	c.get("/repos/acme/web/pulls/1").want(200, `"merged":true`, `"state":"closed"`)
	// The test merge is made again only on a push to the pull request.
	c.get("/repos/acme/web/pulls/2").want(200, `"mergeable":true`)
	repo.Commit(simulator.Commit{Branch: "rival"})
	c.get("/repos/acme/web/pulls/2").want(200, `"mergeable":false`)
	c.get("/repos/acme/web/contents/policy").want(200, "Mg==")
	c.get("/repos/acme/web/contents/other").want(200, "Mg==")
}

func TestCheckRunsHaveLimits(t *testing.T) {
	t.Parallel()
	c, org := installed(t, simulator.Team)
	repo := org.AddRepo("web")
	sha := repo.Push(files{"policy": "1"})
	c.do("POST /repos/acme/web/check-runs", `{"name":"lint","head_sha":"unknown"}`).want(422)
	created := c.do("POST /repos/acme/web/check-runs", `{"name":"lint","head_sha":"`+sha+`"}`).want(201).ID()
	run := fmt.Sprintf("/repos/acme/web/check-runs/%d", created)
	finish := func(summary string, annotations int) answer {
		const note = `,{"path":"policy","start_line":1,"end_line":1,"annotation_level":"failure","message":"no"}`
		return c.do("PATCH "+run, fmt.Sprintf(`{"conclusion":"failure","output":{"title":"t","summary":%q,"annotations":[%s]}}`,
			summary, strings.Repeat(note, annotations)[1:]))
	}
	c.do("PATCH "+run, `{"status":"completed"}`).want(422, "conclusion")
	finish(strings.Repeat("é", 32768), 1).want(422, "65535")
	finish("s", 51).want(422, "50")
	finish("s", 50).want(200, `"status":"completed"`)
	finish("s", 2).want(200)
	equal(t, "annotations", len(repo.CheckRuns(sha)[0].Annotations), 52)
	c.get(run+"/annotations").want(200, `"message":"no"`)
	c.get("/repos/acme/web/commits/main/check-runs?check_name=lint").want(200, `"total_count":1`)
	c.get("/repos/acme/web/commits/main/check-runs?check_name=other").want(200, `"total_count":0`)
}

func TestIssuesAndComments(t *testing.T) {
	t.Parallel()
	c, org := installed(t, simulator.Team)
	repo := org.AddRepo("web")
	org.AddRepo("mute", simulator.RepoSpec{Settings: map[string]any{"has_issues": false}})
	c.do("POST /repos/acme/mute/issues", `{"title":"Report"}`).want(410)
	c.do("POST /repos/acme/web/issues", `{"title":"Report","labels":["policy"]}`).want(201)
	number := repo.OpenIssue("mona", "Question", "Why?")
	reactions := fmt.Sprintf("/repos/acme/web/issues/comments/%d/reactions", repo.Comment(number, "mona", "Well?"))

	c.get("/repos/acme/web/issues?creator=acme-plumbline%5Bbot%5D&labels=policy").want(200, "Report", "!Question")
	c.do("PATCH /repos/acme/web/issues/1", `{"state":"closed"}`).want(200)
	c.get("/repos/acme/web/issues").want(200, "!Report", "Question")
	c.do("POST "+reactions, `{"content":"eyes"}`).want(201)
	c.do("POST "+reactions, `{"content":"eyes"}`).want(200)
	c.do("POST /repos/acme/web/issues/2/comments", `{"body":"`+strings.Repeat("x", 65537)+`"}`).want(422, "too long")
	c.do("POST /repos/acme/web/issues/2/comments", `{"body":"Because."}`).want(201)
	c.get("/repos/acme/web/issues/2/comments").want(200, "Well?", "Because.")
	comments := repo.Issue(number).Comments
	equal(t, "conversation", fmt.Sprint(comments[0].Reactions, comments[1].Author), "[eyes]"+c.sim.Bot())

	repo.DeleteIssue(number)
	c.get("/repos/acme/web/issues/2").want(410)
	c.get(reactions).want(404)
}
