package inventory

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tidwall/gjson"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/store"
)

// githubRepo is a repository as GitHub describes it, without the URLs that make up four fifths of the description.
type githubRepo struct {
	control.Repo
	owner int64
}

var _ github.SelfPruning = (*githubRepo)(nil)

func (*githubRepo) PrunesItself()                  {}
func (r *githubRepo) MarshalJSON() ([]byte, error) { return r.Fields, nil }

func (r *githubRepo) UnmarshalJSON(data []byte) error {
	var facts struct {
		ID         int64                    `json:"id"`
		Name       string                   `json:"name"`
		Private    bool                     `json:"private"`
		Visibility string                   `json:"visibility"`
		Archived   bool                     `json:"archived"`
		Fork       bool                     `json:"fork"`
		Topics     []string                 `json:"topics"`
		Owner      account                  `json:"owner"`
		Properties map[string]PropertyValue `json:"custom_properties"`
	}
	kept, err := withoutAddresses(data)
	if err != nil {
		return err
	}
	if err := json.Unmarshal(kept, &facts); err != nil {
		return err
	}
	if facts.Visibility == "" {
		facts.Visibility = map[bool]string{true: "private", false: "public"}[facts.Private]
	}
	r.owner = facts.Owner.ID
	r.Repo = control.Repo{
		ID: facts.ID, Name: facts.Name, Visibility: facts.Visibility, Archived: facts.Archived, Topics: facts.Topics,
		Fork: facts.Fork, Fields: kept,
	}
	if facts.Properties != nil {
		r.Properties = map[string][]string{}
		for name, value := range facts.Properties {
			value.addTo(r.Properties, name)
		}
	}
	return nil
}

// withoutAddresses copies the fields of a repository that are of use, and of its owner only the account. It does not decode
// them, which would be most of the work of a listing.
func withoutAddresses(data []byte) ([]byte, error) {
	repo := gjson.ParseBytes(data)
	if !repo.IsObject() {
		return nil, errors.New("a repository is null, or not an object")
	}
	var owner account
	var err error
	kept := append(make([]byte, 0, 2048), '{')
	repo.ForEach(func(key, value gjson.Result) bool {
		name := key.Str
		isAddress := name == "url" || strings.HasSuffix(name, "_url") && name != "html_url" && name != "mirror_url"
		if name == "owner" {
			err = json.Unmarshal([]byte(value.Raw), &owner)
		} else if !isAddress && name != "temp_clone_token" && name != "organization" {
			kept = append(kept, key.Raw+":"+value.Raw+","...)
		}
		return err == nil
	})
	return slices.Concat(kept, []byte(`"owner":`), control.JSON(owner), []byte("}")), err
}

// PropertyValue is a custom property's value, which GitHub gives as a string, a list or null.
type PropertyValue []string

func (p *PropertyValue) UnmarshalJSON(data []byte) error {
	var one *string
	if json.Unmarshal(data, &one) != nil {
		return json.Unmarshal(data, (*[]string)(p))
	}
	if one != nil {
		*p = PropertyValue{*one}
	}
	return nil
}

func (p PropertyValue) addTo(properties map[string][]string, name string) {
	if len(p) > 0 {
		properties[name] = p
	}
}

type propertyList []struct {
	Name  string        `json:"property_name"`
	Value PropertyValue `json:"value"`
}

func (l propertyList) byName() map[string][]string {
	properties := map[string][]string{}
	for _, property := range l {
		property.Value.addTo(properties, property.Name)
	}
	return properties
}

// PageCursor is a place in the listing of an org: first its repositories, then their custom properties
// if the list of repositories left those out.
//
// When a repository is deleted during a listing, the later ones move up, and the first of the next page is missed.
// So the pages are read again from the last to the first, which only a repository that is added can upset.
type PageCursor struct {
	Next string `json:"next,omitempty"`
	// Back is set while the pages are being read in reverse. Once skips that, for a listing on which no write depends.
	Back            bool `json:"back,omitempty"`
	Once            bool `json:"once,omitempty"`
	LacksProperties bool `json:"lacks_properties,omitempty"`
	InProperties    bool `json:"in_properties,omitempty"`
	Done            bool `json:"done,omitempty"`
}

var pageNumber = regexp.MustCompile(`([?&]page=)(\d+)`)

// advance returns the cursor that follows, given the address that the page just read gives for the next one.
func (at PageCursor) advance(link string) PageCursor {
	if link != "" && !at.Back {
		at.Next = link
		return at
	}
	if match := pageNumber.FindStringSubmatch(at.Next); match != nil && match[2] != "1" && !at.Once {
		number, _ := strconv.Atoi(match[2])
		at.Next, at.Back = pageNumber.ReplaceAllString(at.Next, "${1}"+strconv.Itoa(max(number-1, 1))), true
		return at
	}
	at.Next, at.InProperties, at.Done = "", at.LacksProperties, !at.LacksProperties
	return at
}

// Page is one page of a listing. It has either repositories, or custom properties by the repository's id.
type Page struct {
	ReadAt     time.Time
	Repos      []control.Repo
	Properties map[int64]map[string][]string
}

// RepoReader reads an org's repositories from GitHub.
type RepoReader struct {
	org    store.Org
	client *github.Client
}

// ReposOf returns the reader of an org's repositories.
func (in *Installations) ReposOf(org store.Org) RepoReader { return RepoReader{org, in.Client(org)} }

// NextPage reads the page at a cursor, and returns the cursor after it.
func (r RepoReader) NextPage(ctx context.Context, at PageCursor) (Page, PageCursor, error) {
	if at.InProperties {
		return r.nextProperties(ctx, at)
	}
	path, key := github.Path("/orgs/%s/repos?sort=created&direction=asc", r.org.Login), ""
	if r.org.Selected {
		path, key = "/installation/repositories", "repositories"
	}
	if at.Next != "" {
		path = at.Next
	}
	p := Page{ReadAt: time.Now()}
	if at.Back {
		ctx = github.WithFreshSince(ctx, p.ReadAt)
	}
	repos, link, err := github.Page[githubRepo](ctx, r.client, path, key)
	if err != nil {
		return Page{}, at, fmt.Errorf("list the repositories: %w", err)
	}
	for _, repo := range repos {
		isFork, err := github.IsAdvisoryFork(ctx, r.client, r.org.Login, repo.Name, repo.Visibility)
		if err != nil {
			return Page{}, at, fmt.Errorf("list the repositories: %w", err)
		}
		if !isFork {
			repo.SeenAt = p.ReadAt
			p.Repos = append(p.Repos, repo.Repo)
			at.LacksProperties = at.LacksProperties || repo.Properties == nil
		}
	}
	return p, at.advance(link), nil
}

func (r RepoReader) nextProperties(ctx context.Context, at PageCursor) (Page, PageCursor, error) {
	type values struct {
		Repo       int64        `json:"repository_id"`
		Properties propertyList `json:"properties"`
	}
	path := at.Next
	if path == "" {
		path = github.Path("/orgs/%s/properties/values", r.org.Login)
	}
	p := Page{ReadAt: time.Now(), Properties: map[int64]map[string][]string{}}
	repos, next, err := github.Page[values](ctx, r.client, path, "")
	// Without the permission they stay unread, which only a selector that needs them reports.
	if err != nil && !control.IsLasting(err) {
		return Page{}, at, fmt.Errorf("list the repositories' custom properties: %w", err)
	}
	for _, repo := range repos {
		p.Properties[repo.Repo] = repo.Properties.byName()
	}
	at.Next, at.Done = next, next == ""
	return p, at, nil
}

// ReadRepo is [RepoReader.FindRepo] for a caller that need not know why a repository was not found.
func (r RepoReader) ReadRepo(ctx context.Context, id int64, name string) (*control.Repo, error) {
	repo, _, err := r.FindRepo(ctx, id, name)
	return repo, err
}

// FindRepo reads a repository by its last known name, or else by id. It returns nil if GitHub does not show it in the
// org. moved is set if GitHub shows it with another owner.
func (r RepoReader) FindRepo(ctx context.Context, id int64, name string) (_ *control.Repo, moved bool, err error) {
	var repo githubRepo
	readAt := time.Now()
	if name != "" {
		repo, err = github.Get[githubRepo](ctx, r.client, github.Path("/repos/%s/%s", r.org.Login, name))
	}
	if repo.ID != id && (err == nil || github.IsNotFound(err)) {
		repo, err = github.Get[githubRepo](ctx, r.client, github.Path("/repositories/%d", id))
	}
	switch {
	case github.IsNotFound(err):
		return nil, false, nil
	case err != nil:
		return nil, false, err
	case repo.owner != r.org.ID:
		return nil, true, nil
	}
	isFork, err := github.IsAdvisoryFork(ctx, r.client, r.org.Login, repo.Name, repo.Visibility)
	if isFork || err != nil {
		return nil, false, err
	}
	repo.SeenAt = readAt
	if repo.Properties != nil {
		return &repo.Repo, false, nil
	}
	values, err := github.Get[propertyList](ctx, r.client, github.Path("/repos/%s/%s/properties/values", r.org.Login, repo.Name))
	if err == nil {
		repo.Properties = values.byName()
	} else if !control.IsLasting(err) {
		return nil, false, err
	}
	return &repo.Repo, false, nil
}

// Named returns the id and the present name of the repository that a name leads to. The id is 0 if the org has none such.
func (r RepoReader) Named(ctx context.Context, name string) (id int64, present string, err error) {
	found, err := github.Get[githubRepo](ctx, r.client, github.Path("/repos/%s/%s", r.org.Login, name))
	if github.IsNotFound(err) || err == nil && found.owner != r.org.ID {
		return 0, "", nil
	}
	return found.ID, found.Name, err
}

// IsAt reports whether a repository's stored name leads to it right now.
func (r RepoReader) IsAt(ctx context.Context, repo control.Repo) (bool, error) {
	found, err := github.Get[githubRepo](github.WithoutCache(ctx), r.client, github.Path("/repos/%s/%s", r.org.Login, repo.Name))
	return found.ID == repo.ID && found.owner == r.org.ID, err
}

// ListAll lists the repositories, and stores nothing. Each request goes through try, which may repeat it.
// trim, if set, is given each repository before it is kept.
func (r RepoReader) ListAll(
	ctx context.Context, try func(request func() error) error, trim func(*control.Repo),
) (repos []control.Repo, err error) {
	index := map[int64]int{}
	for at := (PageCursor{}); !at.Done; {
		var read Page
		err := try(func() error {
			read, at, err = r.NextPage(ctx, at)
			return err
		})
		if err != nil {
			return nil, err
		}
		for _, repo := range read.Repos {
			if _, twice := index[repo.ID]; !twice {
				if trim != nil {
					trim(&repo)
				}
				index[repo.ID], repos = len(repos), append(repos, repo)
			}
		}
		for id, properties := range read.Properties {
			if i, listed := index[id]; listed {
				repos[i].Properties = properties
			}
		}
	}
	return repos, nil
}
