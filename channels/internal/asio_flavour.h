// Picks Boost.Asio or standalone Asio for this translation unit, as `net`.
//
// Whatever depends on the choice is in a namespace named after it, PARLEY_ASIO_NAMESPACE. So the
// files of one program may choose differently, and still no name has two definitions.

#ifndef PARLEY_CHANNELS_INTERNAL_ASIO_FLAVOUR_H_
#define PARLEY_CHANNELS_INTERNAL_ASIO_FLAVOUR_H_

#include <utility>  // Boost 1.74 forgets it.

#ifndef PARLEY_USE_BOOST_ASIO
#if defined(BOOST_ASIO_DECL) && defined(ASIO_DECL)
#error "parley: both Asios have been included. Define PARLEY_USE_BOOST_ASIO as 1 or 0 to pick one."
#elif defined(ASIO_DECL)
#define PARLEY_USE_BOOST_ASIO 0
#elif __has_include(<boost/asio/version.hpp>)
#define PARLEY_USE_BOOST_ASIO 1
#elif __has_include(<asio/version.hpp>)
#define PARLEY_USE_BOOST_ASIO 0
#else
#error \
    "parley: this header needs Boost.Asio or standalone Asio, and neither is on the include path."
#endif
#endif

#if PARLEY_USE_BOOST_ASIO

#include <boost/asio/associated_executor.hpp>
#include <boost/asio/async_result.hpp>
#include <boost/asio/execution/context.hpp>
#include <boost/asio/execution_context.hpp>
#include <boost/asio/executor_work_guard.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/query.hpp>
#include <boost/asio/system_executor.hpp>
#include <boost/asio/version.hpp>
#define PARLEY_ASIO_NAMESPACE with_boost_asio
#define PARLEY_ASIO_HAS_SLOTS (BOOST_ASIO_VERSION >= 101900)
#if PARLEY_ASIO_HAS_SLOTS
#include <boost/asio/associated_cancellation_slot.hpp>
#endif

namespace parley::internal::with_boost_asio {
namespace net = ::boost::asio;
}  // namespace parley::internal::with_boost_asio

#else

#include <asio/associated_executor.hpp>
#include <asio/async_result.hpp>
#include <asio/execution/context.hpp>
#include <asio/execution_context.hpp>
#include <asio/executor_work_guard.hpp>
#include <asio/post.hpp>
#include <asio/query.hpp>
#include <asio/system_executor.hpp>
#include <asio/version.hpp>
#define PARLEY_ASIO_NAMESPACE with_standalone_asio
#define PARLEY_ASIO_HAS_SLOTS (ASIO_VERSION >= 101900)
#if PARLEY_ASIO_HAS_SLOTS
#include <asio/associated_cancellation_slot.hpp>
#endif

namespace parley::internal::with_standalone_asio {
namespace net = ::asio;
}  // namespace parley::internal::with_standalone_asio

#endif

#endif  // PARLEY_CHANNELS_INTERNAL_ASIO_FLAVOUR_H_
