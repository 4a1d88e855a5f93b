package github

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"strings"
)

// Host is one GitHub. Its addresses have no final slash.
type Host struct {
	Web    string
	API    string
	Server bool // GitHub Enterprise Server
}

// ParseURL finds a GitHub from its web or its API address. Any host but github.com and *.ghe.com is taken
// for a GitHub Enterprise Server.
func ParseURL(address string) (Host, error) {
	address = strings.TrimSpace(address)
	if !strings.Contains(address, "://") {
		address = "https://" + address
	}
	u, err := url.Parse(address)
	switch {
	case err != nil || u.Hostname() == "" || (u.Scheme != "https" && u.Scheme != "http"):
		return Host{}, errors.New("not a web address: write it like https://github.example.com")
	case u.User != nil || u.RawQuery != "" || u.Fragment != "":
		return Host{}, errors.New("the address must not hold a user name, a password or a query")
	case u.Scheme == "http" && !isLoopback(u.Hostname()):
		return Host{}, fmt.Errorf("http would send tokens in the clear: use https://%s", u.Host)
	}
	name := authority(u)
	if path := strings.Trim(u.Path, "/"); path != "" && path != "api/v3" {
		return Host{}, fmt.Errorf("the address must name only the host: use %s://%s", u.Scheme, name)
	}
	site := strings.TrimPrefix(strings.TrimPrefix(name, "www."), "api.")
	if site == "github.com" || strings.HasSuffix(site, ".ghe.com") {
		return Host{Web: "https://" + site, API: "https://api." + site}, nil
	}
	web := u.Scheme + "://" + name
	return Host{Web: web, API: web + "/api/v3", Server: true}, nil
}

// relative returns the API path that an address stands for, or false if it lies outside this host's API.
func (h Host) relative(u *url.URL) (string, bool) {
	path, ok := strings.CutPrefix(u.Scheme+"://"+authority(u)+u.RequestURI(), h.API+"/")
	return "/" + path, ok
}

// graphQL returns the address of the GraphQL endpoint, which Enterprise Server has beside its REST API.
func (h Host) graphQL() string { return strings.TrimSuffix(h.API, "/v3") + queryPath }

func (h Host) orPublic() Host {
	return cmp.Or(h, Host{Web: "https://github.com", API: "https://api.github.com"})
}

// authority is the host and port in one spelling.
func authority(u *url.URL) string {
	name := strings.ToLower(u.Host)
	if u.Scheme == "https" {
		return strings.TrimSuffix(name, ":443")
	}
	return name
}

func isLoopback(name string) bool {
	ip, err := netip.ParseAddr(name)
	return strings.EqualFold(name, "localhost") || (err == nil && ip.IsLoopback())
}
