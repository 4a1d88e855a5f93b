package simulator

import (
	"cmp"
	"net/url"
	"slices"
	"time"
)

// A Release is a release of a repository.
type Release struct {
	Tag       string
	Draft     bool
	Published time.Time // now, when zero
	Assets    []Asset

	id int64
}

// An Asset is a file of a release.
type Asset struct {
	Name     string
	Digest   string    // "sha256:HEX", or "" for an asset from before GitHub computed them
	Uploaded time.Time // with its release, when zero
	Partial  bool      // the upload has not finished

	id int64
}

type releases struct{ newestFirst []*Release }

// AddRelease creates a release, and announces it unless it is a draft.
func (r *Repo) AddRelease(release Release) {
	defer r.sim.writing()()
	release.id, release.Published = r.sim.nextID(), cmp.Or(release.Published, time.Now())
	release.Assets = mapped(release.Assets, func(a Asset) Asset { return r.sim.upload(a, release.Published) })
	state := stateOf[releases](r)
	state.newestFirst = slices.Insert(state.newestFirst, 0, &release)
	if !release.Draft {
		r.announceRelease("published", &release)
	}
}

// UploadAsset adds a file to a release. GitHub sends no event for that.
func (r *Repo) UploadAsset(tag string, asset Asset) {
	defer r.sim.writing()()
	release := r.release(tag)
	release.Assets = append(release.Assets, r.sim.upload(asset, time.Now()))
}

// DeleteRelease removes a release.
func (r *Repo) DeleteRelease(tag string) {
	defer r.sim.writing()()
	state, release := stateOf[releases](r), r.release(tag)
	state.newestFirst = without(state.newestFirst, release)
	r.announceRelease("deleted", release)
}

func (s *Sim) upload(asset Asset, at time.Time) Asset {
	asset.id, asset.Uploaded = s.nextID(), cmp.Or(asset.Uploaded, at)
	return asset
}

func (r *Repo) release(tag string) *Release {
	return first(stateOf[releases](r).newestFirst, func(release *Release) bool { return release.Tag == tag })
}

func (r *Repo) announceRelease(action string, release *Release) {
	fields := func() object { return object{"release": r.releaseJSON(release)} }
	r.org.emit(event{name: "release", action: action, repo: r, fields: fields})
}

func (s *Sim) releaseRoutes() {
	contents := needs("contents", "read")
	s.route("GET /repos/{owner}/{repo}/releases", contents, func(c *call) reply {
		return ok(page(c, stateOf[releases](c.repo).newestFirst, c.repo.releaseJSON))
	})
	s.route("GET /repos/{owner}/{repo}/releases/tags/{tag}", contents, func(c *call) reply {
		if release := c.repo.release(c.param("tag")); release != nil && !release.Draft {
			return ok(c.repo.releaseJSON(release))
		}
		return notFound()
	})
}

func (r *Repo) releaseJSON(release *Release) object {
	address, tag := r.apiURL()+"/releases/"+formatID(release.id), url.PathEscape(release.Tag)
	author := r.sim.userJSON(r.sim.defaultOwner())
	out := object{
		"id": release.id, "node_id": nodeID("RE", release.id), "tag_name": release.Tag, "name": release.Tag,
		"body": nil, "author": author,
		"target_commitish": r.defaultBranch, "draft": release.Draft, "prerelease": false, "immutable": false,
		"created_at": timestamp(release.Published), "updated_at": timestamp(release.Published),
		"published_at": timestamp(release.Published),
		"url":          address, "assets_url": address + "/assets", "upload_url": address + "/assets{?name,label}",
		"html_url":    r.webURL() + "/releases/tag/" + tag,
		"tarball_url": r.apiURL() + "/tarball/" + tag, "zipball_url": r.apiURL() + "/zipball/" + tag,
	}
	if release.Draft {
		out["published_at"] = nil
	}
	out["assets"] = mapped(release.Assets, func(a Asset) object {
		state := "uploaded"
		if a.Partial {
			state = "open"
		}
		return object{
			"id": a.id, "node_id": nodeID("RA", a.id), "name": a.Name, "label": nil, "digest": orNull(a.Digest), "state": state,
			"content_type": "application/octet-stream", "size": 1024, "download_count": 0, "uploader": author,
			"created_at": timestamp(a.Uploaded), "updated_at": timestamp(a.Uploaded),
			"url":                  r.apiURL() + "/releases/assets/" + formatID(a.id),
			"browser_download_url": r.webURL() + "/releases/download/" + tag + "/" + url.PathEscape(a.Name),
		}
	})
	return out
}
