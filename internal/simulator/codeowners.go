package simulator

import (
	"fmt"
	"strings"
)

func (s *Sim) codeownersRoutes() {
	s.route("GET "+repoPattern+"/codeowners/errors", needs("contents", "read"), func(c *call) reply {
		errors, hasFile := c.repo.codeownersErrors(c.repo.resolve(c.query.Get("ref")))
		if !hasFile {
			return notFound()
		}
		return ok(object{"errors": errors})
	})
}

// codeownersErrors checks the first CODEOWNERS that GitHub finds in a commit.
func (r *Repo) codeownersErrors(at *commit) (errors []object, hasFile bool) {
	places := []string{".github/CODEOWNERS", "CODEOWNERS", "docs/CODEOWNERS"}
	path := first(places, func(path string) bool { return at != nil && at.files[path].sha != "" })
	if path == "" {
		return nil, false
	}
	errors = []object{}
	for i, line := range strings.Split(r.git().blobs[at.files[path].sha], "\n") {
		rule, _, _ := strings.Cut(line, "#")
		words := strings.Fields(rule)
		for _, owner := range words[min(1, len(words)):] {
			kind := r.faultOfOwner(owner)
			if kind == "" {
				continue
			}
			column, suggestion := strings.LastIndex(rule, owner)+1, "make sure "+owner+" exists and has write access to the repository"
			errors = append(errors, object{
				"line": i + 1, "column": column, "kind": kind, "source": line, "suggestion": suggestion, "path": path,
				"message": fmt.Sprintf("%s on line %d: %s\n\n  %s\n  %*s", kind, i+1, suggestion, line, column, "^"),
			})
		}
	}
	return errors, true
}

// faultOfOwner returns "" for an owner that GitHub accepts. A team must be visible, and have write access of its own.
func (r *Repo) faultOfOwner(owner string) string {
	name, isHandle := strings.CutPrefix(owner, "@")
	org, slug, isTeam := strings.Cut(name, "/")
	team, user := r.org.team(slug), r.sim.accounts[fold(name)]
	switch {
	case !isHandle && strings.Contains(owner, "@"):
		return ""
	case !isHandle:
		return "Invalid owner"
	case !isTeam && user != nil && atLeast(r.roleOf(user), "write"):
		return ""
	case isTeam && fold(org) == fold(r.org.login) && team != nil && team.privacy != "secret" && !team.enterprise &&
		atLeast(r.org.baseRole(r.teamRole(team)), "write"):
		return ""
	}
	return "Unknown owner"
}
