package safesettings

import (
	"fmt"
	"slices"

	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/internal/edge/importer/formats"
)

// ImportProbot converts the settings.yml of one repository, which says what a file under safe-settings' repos/ says.
// path is that file, or a clone of the repository. base, if it is not empty, is the same for the file that _extends names.
func ImportProbot(path, base, org, repo string) (importer.Result, error) {
	if !isName(repo) {
		return importer.Result{}, fmt.Errorf("%q is not a repository's name: give it without the organization, such as web", repo)
	}
	c := &converter{tool: formats.Probot, org: &layer{}}
	root, extends, err := readProbot(path)
	if err != nil {
		return importer.Result{}, err
	}
	if base != "" {
		var inherited value
		if inherited, extends, err = readProbot(base); err != nil {
			return importer.Result{}, err
		}
		root = merge(inherited, root)
	}
	if !extends.IsNull() {
		c.omit(extends, "_extends", "what it inherits from %q is missing; give a copy of that file with --extends", extends.Text())
	}
	c.managed.Include, c.repos = []string{repo}, []*layer{{repo, true, root}}
	c.checkProbotBranches()
	c.convert()
	return c.Finish(org, fmt.Sprintf("Imported from the settings.yml of %s/%s.", org, repo))
}

// readProbot returns a file's keys, and apart from them its _extends.
func readProbot(path string) (root, extends value, err error) {
	if path, err = formats.Find(formats.Probot, path, ".github/settings", "settings"); err != nil {
		return nil, nil, err
	}
	if root, err = formats.ReadMap(path); err != nil {
		return nil, nil, err
	}
	extends = root.Get("_extends")
	if extends == nil && !slices.ContainsFunc(root.Fields(), isSection) {
		return nil, nil, fmt.Errorf("%s has none of the keys of Probot Settings, such as repository, labels or branches", path)
	}
	drop(root, extends)
	return root, extends, nil
}

// checkProbotBranches tells of protection that the policy has, and that the repository may never have had.
func (c *converter) checkProbotBranches() {
	for _, branch := range c.entryNames("branches", c.repos) {
		stated, subject := c.repos[0].entry("branches", branch), fmt.Sprintf("branch %q", branch)
		if branch == "default" {
			c.check(stated, subject, "it was read as the default branch; to Probot Settings, it is a branch of that name")
		}
		protection := stated.Get("protection")
		for _, key := range []string{"required_pull_request_reviews", "required_status_checks", "enforce_admins", "restrictions"} {
			if len(protection.Fields()) > 0 && protection.Get(key) == nil {
				c.check(stated, subject, "without %s, GitHub refuses this protection, so the branch may not have it today", key)
				break
			}
		}
	}
}
