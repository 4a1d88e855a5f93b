package file

import (
	"cmp"
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
)

const (
	branchPrefix = "plumbline/"
	// withdrawnSuffix ends the title of a pull request that Plumbline itself has closed, which is no refusal of the file.
	withdrawnSuffix = " (withdrawn)"
)

var notInBranch = regexp.MustCompile(`[^a-z0-9]+`)

// branchOf goes by the path, so that a control keeps its pull request when it is renamed.
func branchOf(path string) string {
	words := strings.Trim(notInBranch.ReplaceAllString(strings.ToLower(path), "-"), "-")
	return fmt.Sprintf("%s%.60s-%.6s", branchPrefix, cmp.Or(words, name), control.Fingerprint(path))
}

// offer is what a pull request proposes. It is the body of a change, and each of Plumbline's commits states it.
type offer struct {
	Path string `json:"path"`
	Blob string `json:"blob"`
	// Replaces is the blob at Path on the default branch, if there is one.
	Replaces string `json:"replaces,omitempty"`
}

var trailers = regexp.MustCompile(`(?m)^Plumbline-Blob: (\w+)(?:\nPlumbline-Replaces: (\w+))?$`)

func (o offer) title() string {
	if o.Replaces == "" {
		return fmt.Sprintf("Add %.200s", o.Path)
	}
	return fmt.Sprintf("Update %.200s", o.Path)
}

func (o offer) commitMessage() string {
	message := o.title() + "\n\nPlumbline-Blob: " + o.Blob
	if o.Replaces != "" {
		message += "\nPlumbline-Replaces: " + o.Replaces
	}
	return message
}

type pull struct {
	Number   int    `json:"number"`
	State    string `json:"state"`
	Title    string `json:"title"`
	Link     string `json:"html_url"`
	MergedAt string `json:"merged_at"`
	Base     struct {
		Ref string `json:"ref"`
	} `json:"base"`
	Head struct {
		SHA  string `json:"sha"`
		Repo struct {
			ID int64 `json:"id"`
		} `json:"repo"`
	} `json:"head"`
}

// proposal is the state of a file's branch, and of its pull request.
type proposal struct {
	branch string
	// tip is "" if there is no such branch.
	tip string
	// isUntouched is set unless the branch has something that Plumbline did not commit.
	isUntouched bool
	// offered is what Plumbline last committed to the branch.
	offered offer
	// pull is the open pull request, or else the latest. Its number is zero if there has been none.
	pull pull
	// declined is what that pull request offered, if someone closed it unmerged.
	declined offer
}

func (p proposal) isOpen() bool { return p.pull.State == "open" }

func (p proposal) wasClosed() bool {
	return p.pull.State == "closed" && p.pull.MergedAt == "" && !strings.HasSuffix(p.pull.Title, withdrawnSuffix)
}

func (r repository) readProposal(ctx context.Context, base defaultBranch, path string) (proposal, error) {
	p := proposal{branch: branchOf(path), isUntouched: true}
	pulls, err := github.List[pull](ctx, r.client, r.Path()+github.Path("/pulls?state=all&head=%s", r.Org.Login+":"+p.branch))
	if err != nil {
		return p, err
	}
	// A fork in the same org passes that filter too.
	pulls = slices.DeleteFunc(pulls, func(each pull) bool { return each.Head.Repo.ID != r.Repo.ID })
	if len(pulls) > 0 {
		p.pull = pulls[max(0, slices.IndexFunc(pulls, func(each pull) bool { return each.State == "open" }))]
	}
	p.tip, err = r.readTip(ctx, p.branch)
	switch {
	case err == nil:
		p.offered, p.isUntouched, err = r.readCommits(ctx, base, p.tip, path)
	case github.IsNotFound(err) && !p.isOpen():
		err = nil
	}
	if err == nil && p.wasClosed() {
		// GitHub keeps the commits of a closed pull request even when its branch is gone.
		p.declined, _, err = r.readCommits(ctx, base, p.pull.Head.SHA, path)
	}
	p.isUntouched = p.isUntouched && p.branch != base.name
	return p, err
}

type account struct {
	Login string `json:"login"`
	Type  string `json:"type"`
}

type comparison struct {
	Total   int `json:"total_commits"`
	Commits []struct {
		Commit struct {
			Message string `json:"message"`
		} `json:"commit"`
		Author    account `json:"author"`
		Committer account `json:"committer"`
	} `json:"commits"`
	Files []struct {
		Name string `json:"filename"`
		SHA  string `json:"sha"`
	} `json:"files"`
}

// readCommits looks at what a commit has beyond the default branch. Someone who amends one of Plumbline's commits keeps its
// author and its message, so the committer and the files are checked too.
func (r repository) readCommits(ctx context.Context, base defaultBranch, tip, path string) (last offer, isOwn bool, err error) {
	ahead, err := github.Get[comparison](ctx, r.client, r.Path()+github.Path("/compare/%s...%s", base.head, tip))
	if github.IsNotFound(err) {
		return offer{}, false, nil // The two have no history in common.
	}
	isOwn = ahead.Total == len(ahead.Commits)
	for _, each := range ahead.Commits {
		stated := trailers.FindStringSubmatch(each.Commit.Message)
		if stated != nil {
			last = offer{Path: path, Blob: stated[1], Replaces: stated[2]}
		}
		isByApp := each.Author.Type == "Bot" || r.Org.AppID == 0
		// GitHub commits as web-flow when it signs. On Enterprise Server that is no account.
		isAsMade := slices.Contains([]string{"web-flow", "", each.Author.Login}, each.Committer.Login)
		isOwn = isOwn && stated != nil && isByApp && isAsMade
	}
	for _, changed := range ahead.Files {
		isOwn = isOwn && changed.Name == path && changed.SHA == last.Blob
	}
	return last, isOwn, err
}
