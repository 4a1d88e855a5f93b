package simulator

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"
)

// The visibilities of a repository.
const (
	Public   = "public"
	Private  = "private"
	Internal = "internal"
)

// A Repo is a repository.
type Repo struct {
	ID int64

	sim           *Sim
	org           *Org
	name          string
	visibility    string
	defaultBranch string
	description   string
	archived      bool
	forkOf        *Repo
	topics        []string
	properties    object
	settings      object // where it differs from defaultRepoSettings
	collaborators map[*account]string
	updated       time.Time
	// immutableSubject says that GitHub uses ids in the repository's OIDC subjects, whatever its settings say.
	immutableSubject bool
	// advisoryFork marks the temporary fork of a security advisory, which answers 404 below its own address.
	advisoryFork bool
	extras
}

// A RepoSpec describes a new repository. The zero value is a private one whose default branch is main.
type RepoSpec struct {
	Visibility    string
	DefaultBranch string
	Description   string
	Archived      bool
	Topics        []string
	Properties    map[string]any // custom property values: strings, or lists of them
	Settings      map[string]any // fields such as has_issues or allow_squash_merge
	// ImmutableSubject is for a repository so new that its OIDC subjects hold ids without its asking.
	ImmutableSubject bool
}

// AddRepo creates a repository, as described by at most one spec.
func (o *Org) AddRepo(name string, spec ...RepoSpec) *Repo {
	defer o.sim.writing()()
	return o.addRepo(o.sim.defaultOwner(), name, spec...)
}

// AddAdvisoryFork creates the temporary private fork in which a security advisory for the repository is worked on.
func (r *Repo) AddAdvisoryFork() *Repo {
	defer r.sim.writing()()
	fork := r.org.addRepo(r.sim.defaultOwner(), r.name+"-ghsa-4xq7-9mfp-c2hv")
	fork.advisoryFork = true
	return fork
}

// AddRepos creates count repositories named PREFIX-1, PREFIX-2 and so on.
func (o *Org) AddRepos(prefix string, count int, spec ...RepoSpec) []*Repo {
	defer o.sim.writing()()
	repos := make([]*Repo, count)
	for i := range repos {
		repos[i] = o.addRepo(o.sim.defaultOwner(), fmt.Sprintf("%s-%d", prefix, i+1), spec...)
	}
	return repos
}

func (o *Org) addRepo(by *account, name string, specs ...RepoSpec) *Repo {
	var spec RepoSpec
	if len(specs) > 0 {
		spec = specs[0]
	}
	r := &Repo{
		ID: o.sim.nextID(), sim: o.sim, name: name, visibility: cmp.Or(spec.Visibility, Private), updated: time.Now(),
		defaultBranch: cmp.Or(spec.DefaultBranch, "main"), description: spec.Description, archived: spec.Archived,
		topics: slices.Clone(spec.Topics), properties: maps.Clone(spec.Properties), settings: maps.Clone(spec.Settings),
		immutableSubject: spec.ImmutableSubject,
	}
	o.sim.repos[r.ID] = r
	o.attach(r)
	r.takeSecurityDefaults()
	r.announce(by, "created", nil)
	o.audit(by, "repo.create", r, nil)
	return r
}

func (o *Org) attach(r *Repo) {
	if o.reposByName[fold(r.name)] != nil {
		o.sim.opts.Misuse(fmt.Errorf("simulator: %s already has a repository named %s", o.login, r.name))
	}
	r.org, o.reposByName[fold(r.name)] = o, r
	at, _ := slices.BinarySearchFunc(o.repos, r, compareRepos)
	o.repos = slices.Insert(o.repos, at, r)
	r.countAsPublic(1)
	if o.sim.opts.Quirks.AnnouncesNewRepos && o.installation.reaches(r) {
		o.installation.announceRepos("added", []*Repo{r})
	}
}

func (o *Org) detach(r *Repo) {
	if in := o.installation; in.reaches(r) {
		in.selected = without(in.selected, r)
		in.announceRepos("removed", []*Repo{r})
	}
	delete(o.reposByName, fold(r.name))
	o.repos = without(o.repos, r)
	r.countAsPublic(-1)
}

func (r *Repo) countAsPublic(step int) {
	if r.visibility == Public {
		r.org.publicRepos += step
	}
}

// Repo returns the org's repository of this name, or nil.
func (o *Org) Repo(name string) *Repo {
	defer o.sim.reading()()
	return o.reposByName[fold(name)]
}

func (s *Sim) repo(owner, name string) *Repo {
	if o := s.org(owner); o != nil {
		return o.reposByName[fold(name)]
	}
	return nil
}

// Name returns the repository's present name.
func (r *Repo) Name() string {
	defer r.sim.reading()()
	return r.name
}

// Path returns "/repos/OWNER/NAME", the start of the repository's routes.
func (r *Repo) Path() string {
	defer r.sim.reading()()
	return "/repos/" + r.fullName()
}

func (r *Repo) fullName() string { return r.org.login + "/" + r.name }
func (r *Repo) apiURL() string   { return r.sim.APIURL + "/repos/" + r.fullName() }
func (r *Repo) webURL() string   { return r.sim.URL + "/" + r.fullName() }

// announce sends a repository event. The changes may be nil.
func (r *Repo) announce(by *account, action string, changes object) {
	r.updated = time.Now()
	e := event{name: "repository", action: action, repo: r, sender: by}
	if changes != nil {
		e.fields = with(object{"changes": changes})
	}
	r.org.emit(e)
}

func (r *Repo) redirectOldName() { r.sim.movedRepos[fold(r.fullName())] = r }

// Rename changes the repository's name. The old one redirects until something else takes it.
func (r *Repo) Rename(name string) {
	defer r.sim.writing()()
	r.rename(r.sim.defaultOwner(), name)
}

func (r *Repo) rename(by *account, name string) {
	old := r.name
	r.redirectOldName()
	delete(r.org.reposByName, fold(old))
	r.name, r.org.reposByName[fold(name)] = name, r
	r.announce(by, "renamed", object{"repository": object{"name": object{"from": old}}})
	r.org.audit(by, "repo.rename", r, object{"old_name": old})
}

// Transfer moves the repository to another owner. Only the new owner gets the "transferred" event.
func (r *Repo) Transfer(to *Org) {
	defer r.sim.writing()()
	from := object{"organization": r.org.briefJSON()}
	if r.org.isPersonal() {
		from = object{"user": r.sim.userJSON(r.org.account)}
	}
	r.redirectOldName()
	r.org.detach(r)
	r.properties = nil
	to.attach(r)
	r.announce(r.sim.defaultOwner(), "transferred", object{"owner": object{"from": from}})
	to.audit(r.sim.defaultOwner(), "repo.transfer", r, nil)
}

// SetArchived archives the repository, which then refuses writes, or brings it back.
func (r *Repo) SetArchived(archived bool) {
	defer r.sim.writing()()
	r.setArchived(r.sim.defaultOwner(), archived)
}

func (r *Repo) setArchived(by *account, archived bool) {
	action := "unarchived"
	if archived {
		action = "archived"
	}
	r.archived = archived
	r.announce(by, action, nil)
	r.org.audit(by, "repo."+action, r, nil)
}

// SetVisibility makes the repository Public, Private or Internal.
func (r *Repo) SetVisibility(visibility string) {
	defer r.sim.writing()()
	r.setVisibility(r.sim.defaultOwner(), visibility)
}

func (r *Repo) setVisibility(by *account, visibility string) {
	r.org.audit(by, "repo.access", r, object{"visibility": visibility, "previous_visibility": r.visibility})
	r.countAsPublic(-1)
	r.visibility = visibility
	r.countAsPublic(1)
	if visibility == Public {
		r.announce(by, "publicized", nil)
	} else {
		r.announce(by, "privatized", nil)
	}
}

// SetTopics replaces the repository's topics.
func (r *Repo) SetTopics(topics ...string) {
	defer r.sim.writing()()
	r.setTopics(r.sim.defaultOwner(), slices.Clone(topics))
}

func (r *Repo) setTopics(by *account, topics []string) {
	changes := object{"topics": object{"from": append([]string{}, r.topics...)}}
	r.topics = topics
	r.announce(by, "edited", changes)
}

// Topics returns the repository's topics.
func (r *Repo) Topics() []string {
	defer r.sim.reading()()
	return append([]string{}, r.topics...)
}

// Delete removes the repository.
func (r *Repo) Delete() {
	defer r.sim.writing()()
	r.remove(r.sim.defaultOwner())
}

func (r *Repo) remove(by *account) {
	r.announce(by, "deleted", nil)
	r.org.audit(by, "repo.destroy", r, nil)
	r.org.detach(r)
	delete(r.sim.repos, r.ID)
}

func (r *Repo) recordSettings(record recorder) {
	record("settings", merged(defaultRepoSettings(fullView), r.settings, object{
		"visibility": r.visibility, "archived": r.archived, "topics": r.topics,
		"description": r.description, "default_branch": r.defaultBranch,
	}))
}
