package web

import (
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control/permissions"
	"github.com/plumbline-app/plumbline/internal/github"
)

// HookPath is where GitHub delivers webhooks.
const HookPath = "/api/github/hook"

// maxAppNameLength is GitHub's limit.
const maxAppNameLength = 34

// manifest describes the App to GitHub.
type manifest struct {
	Name         string          `json:"name"`
	Description  string          `json:"description"`
	URL          string          `json:"url"`
	RedirectURL  string          `json:"redirect_url"`
	CallbackURLs []string        `json:"callback_urls"`
	SetupURL     string          `json:"setup_url"`
	Public       bool            `json:"public"`
	Permissions  permissions.Set `json:"default_permissions"`
	// GitHub refuses a webhook that it cannot reach, even an inactive one, so then both are left out.
	Hook   *hook    `json:"hook_attributes,omitempty"`
	Events []string `json:"default_events,omitempty"`
}

type hook struct {
	URL string `json:"url"`
}

func newManifest(base, org string, public bool, needs permissions.Set, events []string, host github.Host) manifest {
	const suffix = "-plumbline"
	m := manifest{
		Name:        strings.TrimRight(org[:min(len(org), maxAppNameLength-len(suffix))], "-") + suffix,
		Description: "Keeps organizations in line with one policy.",
		URL:         base, RedirectURL: base + createdPath, CallbackURLs: []string{base + callbackPath}, SetupURL: base + installedPath,
		Public: public, Permissions: needs,
	}
	if canDeliver(host, base) {
		m.Hook, m.Events = &hook{base + HookPath}, events
	}
	return m
}

// canDeliver guesses from an address alone whether GitHub can reach it. A company's own server may reach its network.
func canDeliver(host github.Host, address string) bool {
	to := addressRangeOf(address)
	return to == internet || to == network && host.Server || to == machine && addressRangeOf(host.Web) == machine
}

// IsLocal reports whether only this machine can reach an address, as far as its look tells.
func IsLocal(address string) bool { return addressRangeOf(address) == machine }

// addressRange is from how far an address can be reached.
type addressRange int

const (
	machine addressRange = iota
	network
	internet
)

func addressRangeOf(address string) addressRange {
	u, err := url.Parse(address)
	if err != nil {
		return machine
	}
	name := strings.TrimSuffix(strings.ToLower(u.Hostname()), ".")
	labels := strings.Split(name, ".")
	top := labels[len(labels)-1]
	privateDomains := []string{"local", "internal", "lan", "corp", "home", "arpa", "svc"}
	ip, err := netip.ParseAddr(name)
	ip = ip.Unmap()
	switch {
	case top == "localhost" || ip.IsLoopback() || ip.IsUnspecified():
		return machine
	case ip.IsPrivate() || ip.IsLinkLocalUnicast() || netip.MustParsePrefix("100.64.0.0/10").Contains(ip):
		return network
	case err != nil && (len(labels) == 1 || slices.Contains(privateDomains, top)):
		return network
	}
	return internet
}
