package webhook

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/collection"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/internal/control/secrets"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/policy"
)

const noSecret = "(none)"

// hook is a webhook as GitHub gives it.
type hook struct {
	ID     int64    `json:"id"`
	Events []string `json:"events"`
	Active bool     `json:"active"`
	Config struct {
		URL         string `json:"url"`
		ContentType string `json:"content_type"`
		// Secret is a row of stars if there is one. InsecureSSL is 0 or 1, as a string or as a number.
		Secret      string `json:"secret"`
		InsecureSSL any    `json:"insecure_ssl"`
	} `json:"config"`
	UpdatedAt time.Time `json:"updated_at"`

	// address is the URL if the policy has it. Any other may hold a token, and is never shown.
	address string
	// held stands for the secret, where more is known of it than that there is one.
	held string
}

func (h hook) id() string { return strconv.FormatInt(h.ID, 10) }

func (h hook) item() collection.Item {
	set := fields.Of(h).Only(eventsField, activeField).With(fields.Set{
		contentField: cmp.Or(h.Config.ContentType, "form"), insecureField: fmt.Sprint(h.Config.InsecureSSL) == "1",
		secrets.Field: noSecret,
	})
	if h.Config.Secret != "" {
		set[secrets.Field] = cmp.Or(h.held, plan.Unreadable)
	}
	return collection.Item{ID: h.id(), Name: cmp.Or(h.address, h.redacted()), Fields: set}
}

func (h hook) redacted() string {
	parsed, err := url.Parse(h.Config.URL)
	if err != nil || parsed.Host == "" {
		return "#" + h.id()
	}
	return secrets.Origin(h.Config.URL) + "/… #" + h.id()
}

// canonical spells alike the URLs that differ only in the host's case or a default port. One with credentials is like no other.
func canonical(address string) string {
	parsed, err := url.Parse(address)
	if err != nil || parsed.Host == "" || parsed.User != nil {
		return address
	}
	return secrets.Origin(address) + parsed.RequestURI()
}

func hookPath(at control.Target, id string) string { return at.Path() + github.Path("/hooks/%s", id) }

// list returns the webhooks that an entry owns, and those at its URL. For an entry that declares none, it returns the rest too.
func list(ctx context.Context, clients *control.Clients, in itemsInput) ([]hook, error) {
	all, err := github.List[hook](ctx, clients.GitHub, in.Path()+"/hooks")
	if err != nil {
		return nil, err
	}
	owned := slices.Sorted(maps.Values(in.Memory.Owned))
	for _, id := range owned {
		if slices.ContainsFunc(all, func(h hook) bool { return h.id() == id }) {
			continue
		}
		found, err := github.Get[hook](ctx, clients.GitHub, hookPath(in.Target, id))
		if err == nil {
			all = append(all, found)
		} else if !github.IsNotFound(err) {
			return nil, err
		}
	}
	declared := declaredURLs(in)
	for i, h := range all {
		if address := canonical(h.Config.URL); slices.Contains(declared, address) {
			all[i].address = address
		}
	}
	if len(in.Spec.Items) == 0 {
		return slices.DeleteFunc(all, func(h hook) bool { return isMoving(in, h) }), nil
	}
	// GitHub allows two webhooks at one URL if their events differ. The control then keeps to its own.
	isOwned := func(h hook) bool { return slices.Contains(owned, h.id()) }
	isAtURL := func(h hook) bool { return h.address == in.Spec.Items[0].Name }
	ownsOneAtURL := slices.ContainsFunc(all, func(h hook) bool { return isOwned(h) && isAtURL(h) })
	return slices.DeleteFunc(all, func(h hook) bool { return !isOwned(h) && (ownsOneAtURL || !isAtURL(h)) }), nil
}

// isMoving reports whether another entry owns a webhook that is not at a URL of the newest policy, as while its move is held.
func isMoving(in itemsInput, h hook) bool {
	declares := func(stated policy.Webhook) bool { return canonical(stated.URL) == h.address }
	return slices.Contains(in.Taken, h.id()) && !slices.ContainsFunc(in.Policy.Webhooks, declares)
}

// declaredURLs returns those of the newest policy, of the entry's version, and of the webhooks that it has owned.
func declaredURLs(in itemsInput) []string {
	urls, items := slices.Collect(maps.Keys(in.Memory.Owned)), slices.Clone(in.Spec.Items)
	for _, peer := range in.Spec.Peers {
		items = append(items, peer.Items...)
	}
	for _, item := range items {
		urls = append(urls, item.Name)
	}
	for _, stated := range in.Policy.Webhooks {
		urls = append(urls, canonical(stated.URL))
	}
	return urls
}

// plainURL has neither credentials, nor a query, nor a run of letters and digits that is long enough to be a token.
var (
	plainURL  = regexp.MustCompile(`^https?://[^/@?#]+(/[^?#]*)?$`)
	tokenLike = regexp.MustCompile(`[A-Za-z0-9]{16}|[[:xdigit:]]{8}-[[:xdigit:]]{4}-`)
)

// Import leaves out a webhook whose URL may be a secret, as a chat service's is. It states no secret, so each keeps its own.
func (k kind) Import(ctx context.Context, org *importer.Org) {
	describe := func(repo *importer.Repo, h hook) importer.Object {
		keys := importer.Object(h.item().Fields.Without(secrets.Field))
		where, host := "", secrets.Origin(h.Config.URL)
		if repo != nil {
			where, keys["level"] = repo.Name, "repo"
		}
		if !plainURL.MatchString(h.Config.URL) || tokenLike.MatchString(h.Config.URL) {
			org.Miss(importer.Omitted, "webhook "+h.redacted(), where, "its URL may hold a token, which a policy would show")
			return nil
		}
		if h.Config.Secret != "" {
			org.Miss(importer.Check, "webhook to "+host, where,
				"GitHub does not show its secret: name one under secret, or its events cannot be repaired")
		}
		_, keys["name"], _ = strings.Cut(host, "://")
		keys["url"] = h.Config.URL
		return keys
	}
	k.ImportOrg(ctx, org, "webhooks", describe)
	k.ImportEach(ctx, org, "webhooks", describe)
}
