// Loads two copies of plugin.cc, and has each use Parley together with the other.

#include <dlfcn.h>

#include <cstdio>
#include <initializer_list>

int main(int argc, char** argv) {
  if (argc != 3) return 2;
  void* libraries[] = {dlopen(argv[1], RTLD_NOW | RTLD_LOCAL),
                       dlopen(argv[2], RTLD_NOW | RTLD_LOCAL)};
  if (libraries[0] == nullptr || libraries[1] == nullptr) {
    std::puts(dlerror());
    return 2;
  }
  for (const int own : {0, 1}) {
    const auto check =
        reinterpret_cast<const char* (*)(const void*)>(dlsym(libraries[own], "check_with"));
    if (const char* failure = check(dlsym(libraries[1 - own], "services"))) {
      std::puts(failure);
      return 1;
    }
  }
  return dlclose(libraries[0]) | dlclose(libraries[1]);
}
